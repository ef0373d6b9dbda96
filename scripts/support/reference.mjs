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
 * The page's sections: first what most programs need, and then the cells that follow Rust's.
 * Each entry is an export, followed by the types that belong under it.
 * @type {Record<string, string[]>}
 */
const GROUPS = {
  Caching: ['AtomicMap AtomicMapOptions FetchOptions LoadContext EntryOptions LoadOptions UpdateOptions Key'],
  Config: ['AtomicArc', 'Shared'],
  'Job queues': ['Channel ChannelOptions SendOptions ConsumeOptions Job FailedJob ChannelStats'],
  Counting: ['AtomicNumber'],
  'Locks and concurrency limits': [
    'Mutex LockGuard',
    'KeyedMutex KeyGuard',
    'Semaphore PermitOptions Permit',
  ],
  'Doing something once': ['OnceCell', 'Lazy'],
  'Large binary data': ['SharedBytes'],
  'Across a restart': ['save SavedCells SaveReport', 'restore'],
  Monitoring: ['metrics CellMetrics'],
  Waiting: ['WaitOptions', 'AsyncWaitOptions', 'waits WaitInfo'],
  'Handles, IDs and names': ['Handle Id Ref', 'names', 'unlink', 'revoke', 'stats'],
  'Errors and results': ['CellError CellErrorCode', 'Result'],
  'Other cells from Rust': ['Arc', 'TryLock', 'LocalOnceCell', 'LocalLazy'],
  'Handing over one value': [
    'AtomicOption',
    'AtomicTake',
    'OptionLock OptionGuard OptionLockError',
    'TakeCell',
    'ExclusiveCell',
  ],
  'Lock-free structures of your own': ['AtomicRaw Ordering', 'Owned', 'RawPtr Tag', 'EpochGuard'],
};

const INTRODUCTION = `
These are the exports of \`'atomic-cells'\`. [Servers](servers.md) describes the stores, and [Redis](redis.md) describes \`atomic-cells/redis\`. These hold throughout:

- A class that extends [Handle](#handle) has its methods, and a static \`open(id)\` that opens an ID from \`share()\` or \`transfer()\`.
- \`named\` opens the cell of that name, or creates it. Only the creator's starting value is used.
- A handle is the *sole owner* if its cell has no [other owner](values.md#when-a-cell-is-freed).
- An optional property may also be \`undefined\`.
- \`ArcOf<T>\` is \`Arc<T>\`, or \`undefined\` where \`T\` allows it.`;

/** The parts of a declaration that INTRODUCTION states once for all. A member with more to say stays whole. */
const COMMON_PARTS = [
  /^ *\/\*\* Opens an ID from share\(\) or transfer\(\)\. \*\/\n *static open: .*\n/gm,
  /^ *\/\*\* Opens the cell of this name, or creates it\.( Only the creator's `\w+` is used\.)? \*\/\n/gm,
  // The end of an optional property, whose type may be an object that spans several lines.
  /(?<=^ *\w+\?: (.*|.*\{\n[^{}]*\})) \| undefined(?=;$)/gm,
];

/**
 * Exports whose rules a guide gives in full. The page has the first paragraph of each, and this link.
 * @type {Record<string, string>}
 */
const GUIDES = {
  save: '[Keep state across a restart](operations.md#keep-state-across-a-restart)',
  restore: '[Keep state across a restart](operations.md#keep-state-across-a-restart)',
};

/**
 * Types that only list what a table in the manual explains. The page has this sentence in their place.
 * @type {Record<string, string>}
 */
const TABLES = {
  CellErrorCode: '[Errors](errors.md) lists each `CellErrorCode`, with its remedy.',
  CellMetrics:
    "A `CellMetrics` row has the cell's `name`, its class as `kind`, and [the figures of that kind](operations.md#the-metrics).",
};

/** @param {Export} each */
const briefDeclaration = ({ declaration }) =>
  COMMON_PARTS.reduce((text, part) => text.replace(part, ''), declaration);

/** @param {Export} each */
const commentedDeclaration = (each) => `${each.summary.replace(/^/gm, '// ')}\n${briefDeclaration(each)}`;

/**
 * One entry of GROUPS. The example of a type mostly shows how to name it, so that is left to the editor's tooltip.
 * @param {Export[]} exports An export, and the types that belong under it.
 */
function section([main, ...types]) {
  const { name, isValue, summary, example = '' } = main;
  const text = name in GUIDES ? `${summary.split('\n\n')[0]} See ${GUIDES[name]}.` : summary;
  const prose = text.replace(/\b\w+<\w+>|ERR_CELL_\w+/g, (code, at) =>
    text[at - 1] === '`' ? code : `\`${code}\``,
  );
  const declared = types.filter((each) => !(each.name in TABLES));
  return [
    `### ${name}`,
    prose,
    ...types.flatMap((each) => TABLES[each.name] ?? []),
    ...(isValue ? [fenced(example)] : []),
    fenced([briefDeclaration(main), ...declared.map(commentedDeclaration)].join('\n\n')),
  ].join('\n\n');
}

export async function referencePage() {
  const unplaced = new Map(publicExports().map((each) => [each.name, each]));
  const place = (/** @type {string} */ name) => {
    const found = unplaced.get(name);
    if (found === undefined) throw new Failure(`GROUPS lists ${name} twice, or it is not exported.`);
    unplaced.delete(name);
    return found;
  };
  const link = (/** @type {string} */ entry) =>
    entry.replace(/(\w+).*/, (_, name) => `[${name}](#${name.toLowerCase()})`);
  const groups = Object.entries(GROUPS);
  const page = [
    '<!-- Written by `npm run docs` from the doc comments in lib. Edit those. -->',
    '# API reference',
    INTRODUCTION,
    '## Index',
    groups.map(([job, entries]) => `- ${job}: ${entries.map(link).join(', ')}`).join('\n'),
    ...groups.flatMap(([job, entries]) => [
      `## ${job}`,
      ...entries.map((entry) => section(entry.split(' ').map(place))),
    ]),
  ].join('\n\n');
  if (unplaced.size > 0) {
    throw new Failure(
      `Add these exports to GROUPS in scripts/support/reference.mjs: ${[...unplaced.keys()].join(', ')}.`,
    );
  }
  // The compiler spreads every object type over several lines, and by default Prettier would keep that.
  const style = await resolveConfig(referencePath);
  return format(page, { ...style, objectWrap: 'collapse', filepath: referencePath });
}
