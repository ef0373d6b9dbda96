// Serves /metrics for Prometheus. Every thread reports the cells of the whole process, so it does not matter
// which of them a scrape reaches.
import type { RequestListener } from 'node:http';
import { collectCellMetrics } from 'atomic-cells/prom-client';
import { Registry } from 'prom-client';

/** Answers /metrics ahead of the app, so that a scrape has no session and is never rate-limited. */
export function withMetrics(app: RequestListener): RequestListener {
  const register = new Registry();
  collectCellMetrics({ register });
  return (request, response) => {
    if (!/^\/metrics(\?|$)/.test(request.url ?? '')) return app(request, response);
    register.metrics().then(
      (text) => response.setHeader('Content-Type', register.contentType).end(text),
      (error: unknown) => response.writeHead(500).end(String(error)),
    );
  };
}
