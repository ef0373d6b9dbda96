// Whether an ELF binary loads on a kernel with a given page size. Linux on arm64 has pages of 4, 16 or 64 KiB.

/** The LOAD and GNU_RELRO segments in the output of `readelf --program-headers --wide`. */
export function parseSegments(output) {
  return [...output.matchAll(/^ +(LOAD|GNU_RELRO) +(.+)/gm)].map(([, type, fields]) => {
    const [offset, start, , , size, alignment] = fields.match(/0x\w+/g).map(Number);
    return { type, offset, start, end: start + size, alignment };
  });
}

/** Describes each way in which the segments do not suit pages of `pageSize` bytes. */
export function layoutProblems(segments, pageSize) {
  const pageStart = (address) => address - (address % pageSize);
  const loads = segments.filter(({ type }) => type === 'LOAD');
  const problems = [];
  for (const [index, { offset, start, alignment }] of loads.entries()) {
    if (alignment < pageSize) problems.push(`LOAD ${index} is aligned to less than a page`);
    if ((start - offset) % pageSize !== 0)
      problems.push(`LOAD ${index} has an incongruent offset and address`);
    if (index > 0 && pageStart(start) < loads[index - 1].end) {
      problems.push(`LOAD ${index} shares a page with the one before`);
    }
  }
  // After relocation, glibc and musl round both ends of RELRO down to a page, and make that range read-only.
  // So the range must be mapped, and nothing that is written later may precede RELRO on its first page.
  // An end of RELRO that does not fill its page stays writable, which only loses some hardening.
  const relro = segments.find(({ type }) => type === 'GNU_RELRO');
  const load = loads.find(({ start }) => start === relro?.start);
  if (load === undefined) problems.push('no LOAD starts with RELRO');
  else if (pageStart(relro.end) >= load.end + pageSize) problems.push('RELRO covers a page beyond its LOAD');
  return problems;
}
