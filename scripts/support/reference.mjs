// The public API as the compiler sees it in dist, and the reference page made from that.
import path from 'node:path';
import { format, resolveConfig } from 'prettier';
import ts from 'typescript';
import { Failure, root } from './run.mjs';

export const referencePath = path.join(root, 'docs/api.md');

/**
 * @typedef {object} Export
 * @property {string} name
 * @property {boolean} isValue False if it is only a type.
 * @property {string} summary
 * @property {string} declaration With the comments of its members.
 * @property {string | undefined} example
 */

/** @returns {Export[]} */
export function publicExports() {
  const entry = path.join(root, 'dist/index.d.ts');
  const program = ts.createProgram([entry], { noLib: true, types: [], module: ts.ModuleKind.Node16 });
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(/** @type {ts.SourceFile} */ (program.getSourceFile(entry)));
  return checker.getExportsOfModule(/** @type {ts.Symbol} */ (module)).map((alias) => {
    const symbol = checker.getAliasedSymbol(alias);
    const nodes = (symbol.declarations ?? []).map((node) =>
      ts.isVariableDeclaration(node) ? node.parent.parent : node,
    );
    const comment = nodes[0].getFullText().slice(0, nodes[0].getLeadingTriviaWidth());
    const text = comment.slice(comment.lastIndexOf('/**') + 3, comment.lastIndexOf('*/'));
    const [summary, example] = text.replace(/^ \* ?/gm, '').split('@example');
    return {
      name: alias.name,
      isValue: (symbol.flags & ts.SymbolFlags.Value) !== 0,
      summary: summary.trim(),
      declaration: nodes
        .map((node) => node.getText().replace(/^export (declare )?| *#private;\n/g, ''))
        .join('\n'),
      example: example?.trim(),
    };
  });
}

/** @param {string} code */
const fenced = (code) => ['```ts', code, '```'].join('\n');

/**
 * The page's sections. Each entry is an export, followed by the types that belong under it.
 * @type {Record<string, string[]>}
 */
const GROUPS = {
  'Shared values': ['AtomicArc', 'Arc', 'AtomicNumber', 'SharedBytes', 'Shared'],
  Caching: ['AtomicMap AtomicMapOptions FetchOptions LoadContext EntryOptions LoadOptions UpdateOptions Key'],
  'Locks and concurrency limits': [
    'Mutex LockGuard',
    'KeyedMutex KeyGuard',
    'Semaphore PermitOptions Permit',
    'TryLock',
  ],
  'Job queues': ['Channel ChannelOptions SendOptions ConsumeOptions Job FailedJob ChannelStats'],
  'Across a restart': ['save SavedCells SaveReport', 'restore'],
  'Doing something once': ['OnceCell', 'Lazy', 'LocalOnceCell', 'LocalLazy'],
  'Handing over one value': [
    'AtomicOption',
    'AtomicTake',
    'OptionLock OptionGuard OptionLockError',
    'TakeCell',
    'ExclusiveCell',
  ],
  'Handles, IDs and names': ['Handle Id Ref', 'names', 'unlink', 'revoke', 'stats'],
  Waiting: ['WaitOptions', 'AsyncWaitOptions', 'waits WaitInfo'],
  Monitoring: ['metrics CellMetrics'],
  'Errors and results': ['CellError CellErrorCode', 'Result'],
  'Lock-free structures of your own': ['AtomicRaw Ordering', 'Owned', 'RawPtr Tag', 'EpochGuard'],
};

/**
 * @param {Export} each
 * @param {string} level The heading's hash marks.
 */
function section({ name, summary, declaration, example = '' }, level) {
  const prose = summary.replace(/\b\w+<\w+>|ERR_CELL_\w+/g, (code, at) =>
    summary[at - 1] === '`' ? code : `\`${code}\``,
  );
  return [`${level} ${name}`, prose, fenced(example), fenced(declaration)].join('\n\n');
}

export async function referencePage() {
  const unplaced = new Map(publicExports().map((each) => [each.name, each]));
  const place = (/** @type {string} */ name, /** @type {number} */ index) => {
    const found = unplaced.get(name);
    if (found === undefined) throw new Failure(`GROUPS lists ${name} twice, or it is not exported.`);
    unplaced.delete(name);
    return section(found, index === 0 ? '###' : '####');
  };
  const link = (/** @type {string} */ entry) =>
    entry.replace(/(\w+).*/, (_, name) => `[${name}](#${name.toLowerCase()})`);
  const groups = Object.entries(GROUPS);
  const page = [
    '<!-- Written by `npm run docs` from the doc comments in lib. Edit those. -->',
    '# API reference',
    "Each export of `'atomic-cells'`, with an example and then its declaration. A class that extends [Handle](#handle) has its methods too. `ArcOf<T>` is `Arc<T>`, or `undefined` where `T` allows it. [Servers](servers.md) describes the stores, and [Redis](redis.md) describes `atomic-cells/redis`.",
    [
      '| Job | Exports |',
      '| - | - |',
      ...groups.map(([job, entries]) => `| ${job} | ${entries.map(link).join(', ')} |`),
    ].join('\n'),
    ...groups.flatMap(([job, entries]) => [
      `## ${job}`,
      ...entries.flatMap((entry) => entry.split(' ').map(place)),
    ]),
  ].join('\n\n');
  if (unplaced.size > 0) {
    throw new Failure(
      `Add these exports to GROUPS in scripts/support/reference.mjs: ${[...unplaced.keys()].join(', ')}.`,
    );
  }
  return format(page, { ...(await resolveConfig(referencePath)), filepath: referencePath });
}
