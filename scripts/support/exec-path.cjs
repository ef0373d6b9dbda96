// Makes child processes start through ATOMIC_CELLS_NODE. An emulated Node needs this, because the
// kernel cannot run its own executable.
if (process.env.ATOMIC_CELLS_NODE) process.execPath = process.env.ATOMIC_CELLS_NODE;
