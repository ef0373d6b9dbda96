// Preloaded into live-config, this breaks get() in its workers, to show that its checks can fail.
const { isMainThread } = require('node:worker_threads');
const { AtomicArc } = require('atomic-cells');

const { get } = AtomicArc.prototype;
let first;
let cached;

const faults = {
  /** Never sees a change. */
  stale: (current) => (first ??= current),
  /** Current, but for one setting. */
  torn(current) {
    first ??= current;
    if (cached?.version !== current.version) {
      cached = { ...current, settings: { ...current.settings, greeting: first.settings.greeting } };
    }
    return cached;
  },
};

if (!isMainThread) {
  const fault = faults[process.env.FAULT];
  AtomicArc.prototype.get = function () {
    return fault(get.call(this));
  };
}
