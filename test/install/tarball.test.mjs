import { beforeAll, describe, expect, test } from 'vitest';
import { tool } from '../../scripts/support/run.mjs';
import { hostLibc, prebuildArchitectures } from '../../scripts/support/variants.mjs';
import { Project, tarball } from './project.mjs';

const project = new Project();
let files;

beforeAll(async () => {
  const listing = await project.run('tar', '-xvzf', tarball);
  files = listing.match(/(?<=package\/).+/g);
});

test('the tarball holds only the compiled library, the binaries, their sources and the manual', () => {
  const needed = [
    /^(package\.json|README\.md|LICENSE|binding\.gyp)$/,
    /^dist\/.+\.(m?js|d\.m?ts)$/,
    /^native\/.+\.(cc|h|map)$/,
    /^prebuilds\/[^/]+\/atomic-cells(\.glibc|\.musl)?\.node$/,
    /^docs\/[^/]+\.(md|svg)$/,
  ];
  expect(files.filter((file) => !needed.some((pattern) => pattern.test(file)))).toEqual([]);
  expect(files).toEqual(expect.arrayContaining(['LICENSE', 'dist/index.js', 'dist/index.d.mts']));
});

test('npm pack leaves out a binary that was not built from the current source', () => {
  expect(files.filter((file) => file.includes('stale'))).toEqual([]);
});

test('publint finds nothing', async () => {
  expect(await project.run(...tool('publint'), 'run', tarball, '--strict', '--level=warning')).toContain(
    'All good',
  );
});

test('arethetypeswrong finds nothing', async () => {
  expect(await project.run(...tool('@arethetypeswrong/cli', 'attw'), tarball)).toContain('No problems found');
});

describe.runIf(hostLibc() === 'glibc').each(prebuildArchitectures())('the linux-%s binary', (arch) => {
  const objdump = arch === process.arch ? 'objdump' : 'aarch64-linux-gnu-objdump';
  const dump = (option) =>
    project.run(objdump, option, `package/prebuilds/linux-${arch}/atomic-cells.glibc.node`);
  const symbols = async () => (await dump('--dynamic-syms')).match(/^[\da-f]{16} .*/gm);
  const nameOf = (line) => line.split(/\s/).at(-1);

  test('is for its processor, and stripped', async () => {
    expect(await dump('--file-headers')).toContain(
      { x64: 'elf64-x86-64', arm64: 'elf64-littleaarch64' }[arch],
    );
    expect(await dump('--syms')).toContain('no symbols');
  });

  test('needs nothing newer than glibc 2.17 and the libgcc of GCC 4.8', async () => {
    const newest = { GLIBC: '2.17', GCC: '4.8.0' };
    const provided = (line) => {
      const [, library, version] = line.match(/\b([A-Z]+)_([\d.]+)\b/) ?? [];
      if (library)
        return library in newest && version.localeCompare(newest[library], 'en', { numeric: true }) <= 0;
      return /^(napi|node_api)_/.test(nameOf(line)) || line[18] === 'w';
    };
    const imports = (await symbols()).filter((line) => line.includes('*UND*'));
    expect(imports.map(nameOf)).toContain('malloc');
    expect(imports.filter((line) => !provided(line))).toEqual([]);
  });

  test('links only to libraries that Node links to, and not to libstdc++', async () => {
    const libraries = (await dump('--private-headers')).match(/(?<=NEEDED +)\S+/g);
    expect(libraries.filter((name) => !/^(libc|libm|libgcc_s|ld-linux-[\w-]+)\.so/.test(name))).toEqual([]);
  });

  test('exports only its entry points', async () => {
    const exported = (await symbols()).filter((line) => !line.includes('*UND*') && line[17] !== 'l');
    expect(exported.map(nameOf).sort()).toEqual([
      'napi_register_module_v1',
      'node_api_module_get_api_version_v1',
    ]);
  });

  test('is never unloaded', async () => {
    const DF_1_NODELETE = 8;
    const [flags] = (await dump('--private-headers')).match(/(?<=FLAGS_1 +)\S+/);
    expect(Number(flags) & DF_1_NODELETE).toBe(DF_1_NODELETE);
  });
});
