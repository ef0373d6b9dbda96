// The lint rule for the layout in docs/architecture.md. It reads imports, type imports too, and includes.
import { readFileSync } from 'node:fs';
import path from 'node:path/posix';
import ts from 'typescript';
import { root } from './run.mjs';
import { filesIn } from './stamp.mjs';

/** Folders that stand beside the families, and that all of them may use. */
const COMMON = ['base', 'heap', 'load', 'runtime', 'startup', 'table', 'waiting'];

/** @type {[RegExp, RegExp, string][]} Who may not import what, and why. */
const LAYERS = [
  [/^lib\/values\//, /^lib\/(?!values\/|runtime\/errors\.ts)/, 'lib/values knows nothing of calls'],
  [/^lib\/(runtime|transport|waiting)\//, /^lib\/cells\//, 'only lib/cells knows the classes'],
  [/^lib\/integrations\//, /^lib\/(?!integrations\/|index\.ts)/, 'an integration uses only the public API'],
  [/^lib\/(?!integrations\/)/, /^lib\/integrations\//, 'the library loads no integration'],
  [/^native\/core\//, /^native\/binding\//, 'native/core knows nothing of Node'],
];

/** @param {string} file */
function familyOf(file) {
  const folder = /^(?:lib\/cells|native\/core|native\/binding)\/([^/]+)\//.exec(file)?.[1];
  return folder === undefined || COMMON.includes(folder) ? undefined : folder;
}

/**
 * @param {string} file
 * @param {Map<string, string>} sources
 */
function importsOf(file, sources) {
  const text = sources.get(file) ?? '';
  const names = file.endsWith('.ts')
    ? ts
        .preProcessFile(text, true, true)
        .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
        .map(({ fileName }) => `${fileName.replace(/\.js$/, '')}.ts`)
    : [...text.matchAll(/^#include "(.*)"/gm)].map(([, name]) => name);
  const places = names.flatMap((name) => [path.join(path.dirname(file), name), path.join('native', name)]);
  return [...new Set(places)].filter((place) => sources.has(place));
}

/** The text of each source file of the product. */
export function productSources() {
  const files = filesIn(['lib', 'native']).filter((file) => /\.(ts|cc|h)$/.test(file));
  return new Map(files.map((file) => [file, readFileSync(`${root}/${file}`, 'utf8')]));
}

/**
 * @param {Map<string, string>} sources
 * @returns {string[]} One line for each import that breaks a rule.
 */
export function layoutFindings(sources) {
  /** @type {string[]} */
  const findings = [];
  /** @type {Set<string>} */
  const done = new Set();

  /** @param {string} file @param {string[]} importers */
  function visit(file, importers) {
    if (importers.includes(file)) {
      findings.push(`A circle: ${[...importers.slice(importers.indexOf(file)), file].join(' -> ')}`);
      return;
    }
    if (done.has(file)) return;
    for (const target of importsOf(file, sources)) {
      const family = familyOf(target);
      const isOpen = family === undefined || family === familyOf(file) || /\/front\.\w+$/.test(target);
      const reason =
        isOpen || file === 'lib/index.ts'
          ? LAYERS.find(([from, to]) => from.test(file) && to.test(target))?.[2]
          : `use the front of ${family}`;
      if (reason) findings.push(`${file} imports ${target}: ${reason}.`);
      visit(target, [...importers, file]);
    }
    done.add(file);
  }

  for (const file of sources.keys()) visit(file, []);
  return findings;
}
