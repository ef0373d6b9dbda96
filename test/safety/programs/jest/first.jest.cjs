// Jest loads the package afresh for each file, in a new realm of the same thread.
require('./cases.cjs');
