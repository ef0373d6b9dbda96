// What each thread runs.
import { createApp, type Settings } from './app';
import { withMetrics } from './metrics';
import { stores } from './stores';
import { serveInThread } from './threads';

serveInThread((settings: Settings) => withMetrics(createApp(stores, settings)));
