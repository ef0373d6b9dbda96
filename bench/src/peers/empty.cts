// The least that a package can be. See suites/start-up.ts.
export = {};
