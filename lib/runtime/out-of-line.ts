/**
 * Keeps a slow path out of the compiled code of its callers. V8 counts all that a function has inlined
 * against that function's own chance of being inlined, and it never inlines through a proxy.
 */
export function outOfLine<F extends (...args: never[]) => unknown>(slowPath: F): F {
  return new Proxy(slowPath, Object.create(null) as ProxyHandler<F>);
}
