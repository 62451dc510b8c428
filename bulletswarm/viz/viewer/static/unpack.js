// Reads what packing.py wrote.

const MISSING = 2 ** 46;

/** The bytes of an element that holds gzip in base64. */
async function inflate(element) {
  try {
    const text = atob(element.textContent);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  } catch (cause) {
    // Browsers call this a failed fetch, which would mislead.
    throw new Error("its data is damaged. Copy the file again, or write it anew with bulletswarm view", { cause });
  }
}

/** The document, in which each array is a flat Float64Array with a `shape`. */
function unpack(bytes) {
  const end = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const text = new TextDecoder().decode(bytes.subarray(4, end));
  return JSON.parse(text, (_, value) =>
    value?.packedAt === undefined ? value : unpackArray(bytes.subarray(end + value.packedAt), value),
  );
}

function unpackArray(bytes, { shape, step, differences, planes }) {
  const size = shape.reduce((a, b) => a * b, 1);
  const [length, width] = [shape[0], size / shape[0]];
  const values = new Float64Array(size);
  for (let series = 0, at = 0; series < width; series++) {
    let [sum, sumOfSums] = [0, 0];
    for (let row = 0; row < length; row++, at++) {
      let folded = 0;
      for (let plane = planes - 1; plane >= 0; plane--) folded = 256 * folded + bytes[plane * size + at];
      sum += bytes[at] & 1 && planes ? -(folded + 1) / 2 : folded / 2;
      if (differences === 2) sumOfSums += sum;
      const steps = differences === 2 ? sumOfSums : sum;
      values[row * width + series] = steps === MISSING ? NaN : steps * step;
    }
  }
  return Object.assign(values, { shape });
}
