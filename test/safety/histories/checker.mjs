// A linearizability checker: Wing and Gong's search, which skips the states that it has already tried.

/**
 * Whether one order of the calls agrees both with their timing and with the model.
 *
 * A call is `{ thread, start, end, op, arg, out }`, and a thread's calls are listed in order.
 * `model[op](state, arg, out)` gives `[next state, out]`, or nothing if the call would wait. A model that allows
 * several results uses the recorded `out` to choose.
 */
export function isLinearizable(history, model, initial) {
  const threads = [...new Set(history.map((call) => call.thread))].map((thread) =>
    history.filter((call) => call.thread === thread),
  );
  const tried = new Set();
  const open = [{ done: threads.map(() => 0), state: initial }];
  while (open.length > 0) {
    const { done, state } = open.pop();
    const next = threads.map((calls, thread) => calls[done[thread]]);
    if (next.every((call) => call === undefined)) return true;
    const firstEnd = Math.min(...next.map((call) => call?.end ?? Infinity));
    next.forEach((call, thread) => {
      if (call === undefined || call.start > firstEnd) return;
      const outcome = model[call.op](state, call.arg, call.out);
      if (outcome === undefined || outcome[1] !== call.out) return;
      const step = { done: done.with(thread, done[thread] + 1), state: outcome[0] };
      const key = JSON.stringify(step);
      if (!tried.has(key)) open.push(step);
      tried.add(key);
    });
  }
  return false;
}
