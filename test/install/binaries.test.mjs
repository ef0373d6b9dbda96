// Inspects the imports, exports and minimum system of each binary in the tarball. No binary is run here.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { targetNamed } from '../../scripts/prebuilds/targets.mjs';
import { root } from '../../scripts/support/run.mjs';
import { Project, tarball } from './project.mjs';
import { layoutProblems, parseSegments } from './segments.mjs';

const ENTRY_POINTS = ['napi_register_module_v1', 'node_api_module_get_api_version_v1'];
const nodeApi = Object.values(createRequire(import.meta.url)('node-api-headers').symbols.v8).flat();
// The addon uses these if its host has them. On Linux they are weak imports, and elsewhere it looks them up.
const OPTIONAL = ['node_api_create_external_string_latin1', 'node_api_create_external_string_utf16'];
const isNodeApi = (name) => /^(napi|node_api)_/.test(name);
const targets = inject('targets').map(targetNamed);
const on = (platform) => targets.filter((target) => target.platform === platform);
const project = new Project();

beforeAll(() => project.run('tar', '-xzf', tarball));

const bytesOf = (binary) => readFileSync(project.path(`package/${binary}`));
const inspect = (binary, ...command) => project.run(...command, `package/${binary}`);

function expectOnlyNodeApi8(imports) {
  expect(imports).toContain('napi_create_function');
  expect(imports.filter((name) => isNodeApi(name) && !nodeApi.includes(name))).toEqual([]);
}

test.each(targets)('the tarball holds the binary for $name, with no path of this machine', ({ binary }) => {
  expect(bytesOf(binary).includes(root)).toBe(false);
});

describe.each(on('linux'))('$name', ({ binary, arch, libc }) => {
  const read = (option) => inspect(binary, 'llvm-readelf', option);
  const symbols = async (option) =>
    (await inspect(binary, 'llvm-nm', '--dynamic', option)).match(/\S+ \S+$/gm).map((line) => {
      const [type, name, version] = line.split(/ |@+/);
      return { name, version, weak: /[wv]/.test(type) };
    });

  test('is for its processor, and stripped', async () => {
    expect(await read('--file-header')).toMatch(
      { x64: /Machine:.*X86-64/, arm64: /Machine:.*AArch64/ }[arch],
    );
    expect((await read('--sections')).match(/\.(text|symtab|debug_\w+)\b/g)).toEqual(['.text']);
  });

  const problemsWithPagesOf = async (kibibytes) =>
    layoutProblems(parseSegments(await read('--program-headers')), kibibytes * 1024);

  test.each({ x64: [4], arm64: [4, 16, 64] }[arch])('is laid out for pages of %i KiB', async (kibibytes) => {
    expect(await problemsWithPagesOf(kibibytes)).toEqual([]);
  });

  // An x64 binary is linked for pages of 4 KiB, so it shows that the check can fail.
  test.runIf(arch === 'x64')('would fail the check for pages of 64 KiB', async () => {
    expect(await problemsWithPagesOf(64)).toContain('LOAD 0 is aligned to less than a page');
  });

  test('exports only its entry points', async () => {
    expect((await symbols('--defined-only')).map(({ name }) => name).sort()).toEqual(ENTRY_POINTS);
  });

  test('needs nothing newer than Node-API 8, and imports external strings weakly', async () => {
    const imports = (await symbols('--undefined-only')).filter(({ name }) => isNodeApi(name));
    const named = (isWeak) => imports.filter(({ weak }) => weak === isWeak).map(({ name }) => name);
    expectOnlyNodeApi8(named(false));
    expect(named(true).sort()).toEqual(OPTIONAL);
  });

  test.runIf(libc === 'glibc')('needs nothing newer than glibc 2.17 and the libgcc of GCC 4.8', async () => {
    const newest = { GLIBC: '2.17', GCC: '4.8.0' };
    const provided = ({ name, version, weak }) => {
      if (version === undefined) return weak || isNodeApi(name);
      const [library, number] = version.split('_');
      return library in newest && number.localeCompare(newest[library], 'en', { numeric: true }) <= 0;
    };
    expect((await symbols('--undefined-only')).filter((symbol) => !provided(symbol))).toEqual([]);
  });

  test('links only to its C library, and not to libstdc++', async () => {
    const allowed = {
      glibc: /^(libc|libm|libdl|libpthread|libgcc_s|ld-linux-[\w-]+)\.so\.\d$/,
      musl: /^libc\.(so|musl-\w+\.so\.1)$|^libgcc_s\.so\.1$/,
    }[libc];
    const libraries = (await read('--dynamic')).match(/(?<=Shared library: \[)[^\]]+/g);
    expect(libraries.filter((name) => !allowed.test(name))).toEqual([]);
  });

  test('is never unloaded', async () => {
    expect(await read('--dynamic')).toMatch(/\(FLAGS_1\).* NODELETE/);
  });
});

describe.each(on('darwin'))('$name', ({ binary, arch }) => {
  const read = (option) => inspect(binary, 'llvm-objdump', '--macho', option);
  const imports = async () => [
    ...(await inspect(binary, 'llvm-nm', '-m', '--undefined-only')).matchAll(
      /external _?(\S+)(?: \((.+)\))?/g,
    ),
  ];

  test('is for its processor, and for macOS 11.0 or later', async () => {
    const headers = await read('--private-headers');
    expect(headers).toMatch({ x64: /MH_MAGIC_64 +X86_64/, arm64: /MH_MAGIC_64 +ARM64/ }[arch]);
    expect(headers).toMatch(/platform macos\s+sdk \S+\s+minos 11\.0\n/);
  });

  test("exports only its entry points, beside the linker's own symbols", async () => {
    const exported = (await read('--exports-trie')).match(/(?<=^0x\w+ +_)\S+/gm);
    expect(exported.filter((name) => !/^_(mh_dylib_header|_dso_handle)$/.test(name)).sort()).toEqual(
      ENTRY_POINTS,
    );
  });

  test('takes everything from libSystem, and Node-API 8 from its host', async () => {
    const libraries = (await read('--private-headers')).match(
      /(?<=LC_LOAD\w*_DYLIB\s+cmdsize \d+\s+name )\S+/g,
    );
    expect(libraries).toEqual(['/usr/lib/libSystem.B.dylib']);
    const fromHost = (await imports())
      .filter(([, , from]) => from !== 'from libSystem')
      .map(([, name]) => name);
    expect(fromHost.filter((name) => !isNodeApi(name))).toEqual([]);
    expectOnlyNodeApi8(fromHost);
  });

  test('imports the sleep that takes a duration', async () => {
    expect((await imports()).map(([, name]) => name)).toContain('pthread_cond_timedwait_relative_np');
  });

  // Apple silicon loads no binary without a signature. Intel Macs need no signature.
  test.runIf(arch === 'arm64')('has an ad-hoc signature that matches every page', async () => {
    const bytes = bytesOf(binary);
    const start = Number(
      /LC_CODE_SIGNATURE\s+cmdsize \d+\s+dataoff (\d+)/.exec(await read('--private-headers'))[1],
    );
    // A table of blobs, of which the first is the code directory. Its fields are big-endian.
    const directory = bytes.subarray(start + bytes.readUInt32BE(start + 16));
    const [magic, , , flags, hashes, , , pages, end] = Array.from({ length: 9 }, (_, field) =>
      directory.readUInt32BE(4 * field),
    );
    const [hashSize, hashType, , pageBits] = directory.subarray(36);
    const [CODE_DIRECTORY, AD_HOC, SHA_256] = [0xfade0c02, 2, 2];
    expect([magic, flags & AD_HOC, hashType, end]).toEqual([CODE_DIRECTORY, AD_HOC, SHA_256, start]);
    expect(pages).toBe(Math.ceil(end / 2 ** pageBits));
    for (let page = 0; page < pages; page++) {
      const content = bytes.subarray(page << pageBits, Math.min((page + 1) << pageBits, end));
      const signed = directory.subarray(hashes + page * hashSize).toString('hex', 0, hashSize);
      expect(createHash('sha256').update(content).digest('hex'), `page ${page}`).toBe(signed);
    }
  });
});

describe.each(on('win32'))('$name', ({ binary, arch }) => {
  const read = (option) => inspect(binary, 'llvm-readobj', option);
  const names = async (option) => (await read(option)).match(/(?<=^ +Name: ).+/gm);

  test('is a relocatable DLL for its processor, and asks for no more than Windows 10', async () => {
    const headers = await read('--file-headers');
    expect(headers).toContain({ x64: 'IMAGE_FILE_MACHINE_AMD64', arm64: 'IMAGE_FILE_MACHINE_ARM64' }[arch]);
    expect(headers).toMatch(/IMAGE_FILE_DLL .*DYNAMIC_BASE .*NX_COMPAT /s);
    expect(Number(/MajorSubsystemVersion: (\d+)/.exec(headers)[1])).toBeLessThanOrEqual(10);
  });

  test('exports only its entry points', async () => {
    expect((await names('--coff-exports')).sort()).toEqual(ENTRY_POINTS);
  });

  test('imports only from KERNEL32 and the Universal CRT, and so not from a file named node.exe', async () => {
    const libraries = await names('--coff-imports');
    expect(libraries.filter((name) => !name.startsWith('api-ms-win-crt-'))).toEqual(['KERNEL32.dll']);
  });
});
