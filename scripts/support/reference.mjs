// The public API as the compiler sees it in dist, and the reference page made from that.
import path from 'node:path';
import { format, resolveConfig } from 'prettier';
import ts from 'typescript';
import { root } from './run.mjs';

export const referencePath = path.join(root, 'docs/api.md');

/**
 * @typedef {object} Export
 * @property {string} name
 * @property {boolean} isValue False if it is only a type.
 * @property {string} summary
 * @property {string} declaration With the comments of its members.
 * @property {string | undefined} example
 */

/** @returns {Export[]} In alphabetical order. */
export function publicExports() {
  const entry = path.join(root, 'dist/index.d.ts');
  const program = ts.createProgram([entry], { noLib: true, types: [], module: ts.ModuleKind.Node16 });
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(/** @type {ts.SourceFile} */ (program.getSourceFile(entry)));
  return checker
    .getExportsOfModule(/** @type {ts.Symbol} */ (module))
    .map((alias) => {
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
    })
    .sort((a, b) => a.name.localeCompare(b.name, 'en'));
}

/** @param {string} code */
const fenced = (code) => ['```ts', code, '```'].join('\n');

/** @param {Export} each */
function section({ name, summary, declaration, example = '' }) {
  const prose = summary.replace(/\b\w+<\w+>|ERR_CELL_\w+/g, (code, at) =>
    summary[at - 1] === '`' ? code : `\`${code}\``,
  );
  return [`## ${name}`, prose, fenced(example), fenced(declaration)].join('\n\n');
}

export async function referencePage() {
  const all = publicExports();
  const links = (/** @type {boolean} */ isValue) =>
    all
      .filter((each) => each.isValue === isValue)
      .map(({ name }) => `[${name}](#${name.toLowerCase()})`)
      .join(', ');
  const page = [
    '<!-- Written by `npm run docs` from the doc comments in lib. Edit those. -->',
    '# API reference',
    "Each export of `'atomic-cells'`, with an example and then its declaration. The [guide](guide.md) explains values, IDs and waiting. A class that extends [Handle](#handle) has its methods too. `ArcOf<T>` is `Arc<T>`, or `undefined` where `T` allows it.",
    `**Classes, functions and constants:** ${links(true)}`,
    `**Types:** ${links(false)}`,
    ...all.map(section),
  ].join('\n\n');
  return format(page, { ...(await resolveConfig(referencePath)), filepath: referencePath });
}
