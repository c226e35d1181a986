"use strict";
// Drawing one frame: slices, the solid, and the colour bar. raster.rs says how a frame is stored.

// Plasma, the perceptually uniform colour map of Nathaniel Smith and Stéfan van der Walt (CC0).
const STOPS = "0d0887 310597 4c02a1 6600a7 7e03a8 9511a1 aa2395 bc3587 cc4778 da5a6a e66c5c f0804e f89540 fdac33 fdc527 f8df25 f0f921"
  .split(" ").map(hex => [0, 2, 4].map(i => parseInt(hex.slice(i, i + 2), 16)));
const COLOURS = Array.from({ length: 1024 }, (_, i) => {
  const at = i / 1023 * (STOPS.length - 1), low = Math.min(Math.floor(at), STOPS.length - 2);
  return STOPS[low].map((part, c) => part + (at - low) * (STOPS[low + 1][c] - part));
});
const AXES = ["x", "y", "z"], INK = "#39424e", RULE = "#9aa3af";
const DENSITY = Math.min(window.devicePixelRatio || 1, 2);
// Of a slice, around its axes.
const MARGIN = { left: 72, top: 12, right: 20, bottom: 42 };

const clamp = (x, low, high) => x < low ? low : x > high ? high : x;
const colour = (u, [low, high]) => COLOURS[Math.round(1023 * clamp((u - low) / (high - low), 0, 1))];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** A number to `digits` significant digits, in the notation that suits `size`. */
function format(value, digits, size = Math.abs(value)) {
  const rounded = Number(value.toPrecision(digits));
  return rounded === 0 || (size >= 1e-3 && size < 1e6) ? String(rounded) : rounded.toExponential().replace("+", "");
}

/** A number to a thousandth of `span`. */
function formatWithin(value, span) {
  const unit = 10 ** Math.floor(Math.log10(span) - 3 + 0.3);
  return format(Math.round(value / unit) * unit, 14);
}

/** At most about `most` round numbers in a range, each with its label. */
function ticks([low, high], most) {
  const least = (high - low) / Math.max(most, 2), power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= least * 0.999);
  const values = Array.from({ length: 24 }, (_, i) => (Math.ceil(low / step - 1e-6) + i) * step);
  const label = value => format(value, 14, Math.max(-low, high));
  return values.filter(value => value <= high + 1e-6 * step).map(value => [value, label(value)]);
}

const bytesOf = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));

async function unpack(text) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** u, the distance to the boundary and the materials on a lattice. Positions are counted in its spacings. */
class Lattice {
  static async decode(field) {
    return new Lattice(field, await unpack(field.data), await unpack(field.shape.data));
  }

  constructor({ bounds, counts, range, units, shape }, bytes, runs) {
    const count = bytes.length / 2;
    [this.lower, this.upper] = bounds;
    this.last = counts.map(n => n - 1);
    this.spacing = this.last.map((n, c) => n ? (bounds[1][c] - bounds[0][c]) / n : 1);
    this.strides = [1, counts[0], counts[2] > 1 ? counts[0] * counts[1] : 0];
    [this.least, this.unit, this.distanceUnit] = [range[0], ...units];
    this.levels = new Int16Array(count);
    for (let i = 0, level = 0, slope = 0; i < count; i++) {
      const code = bytes[i] | bytes[count + i] << 8;
      slope += code >> 1 ^ -(code & 1);
      this.levels[i] = level += slope;
    }
    this.distances = Int16Array.from(new Int8Array(runs.buffer, 0, count));
    [this.materials, this.depths] = [1, 2].map(run => runs.subarray(run * count, (run + 1) * count));
    this.outlines = shape.outlines.map(text => new Uint16Array(bytesOf(text).buffer));
    // That of the place where u was last read.
    this.material = 0;
  }

  position(point) {
    return point.map((x, c) => (x - this.lower[c]) / this.spacing[c]);
  }

  holds(x, y, z) {
    const last = this.last, e = 1e-6;
    return x > -e && y > -e && z > -e && x < last[0] + e && y < last[1] + e && z < last[2] + e;
  }

  interpolate(values, x, y, z) {
    const last = this.last, row = this.strides[1], layer = this.strides[2];
    const i = clamp(x | 0, 0, last[0] - 1), j = clamp(y | 0, 0, last[1] - 1), k = layer && clamp(z | 0, 0, last[2] - 1);
    const a = i + j * row + k * layer, b = a + row, c = a + layer, d = c + row, s = x - i, t = y - j;
    const near = (1 - t) * (values[a] + s * (values[a + 1] - values[a])) + t * (values[b] + s * (values[b + 1] - values[b]));
    const far = (1 - t) * (values[c] + s * (values[c + 1] - values[c])) + t * (values[d] + s * (values[d + 1] - values[d]));
    return near + (z - k) * (far - near);
  }

  distance(x, y, z) {
    return this.distanceUnit * (this.interpolate(this.distances, x, y, z) + 0.5);
  }

  u(x, y, z) {
    return this.least + this.unit * (this.materials.length ? this.levelInMaterial(x, y, z) : this.interpolate(this.levels, x, y, z));
  }

  /** Finds the material that a position lies deepest in, and interpolates within that, so a jump stays sharp. */
  levelInMaterial(x, y, z) {
    const { last, materials, depths, levels } = this, row = this.strides[1], layer = this.strides[2];
    const i = clamp(x | 0, 0, last[0] - 1), j = clamp(y | 0, 0, last[1] - 1), k = layer && clamp(z | 0, 0, last[2] - 1);
    const first = i + j * row + k * layer, corners = layer ? 8 : 4;
    let deepest = -1, level = 0;
    for (let seen = 0, candidate = 0; candidate < corners; candidate++) {
      if (seen >> candidate & 1) continue;
      const material = materials[first + (candidate & 1) + (candidate >> 1 & 1) * row + (candidate >> 2) * layer];
      let depth = 0, sum = 0, total = 0;
      for (let c = candidate; c < corners; c++) {
        const index = first + (c & 1) + (c >> 1 & 1) * row + (c >> 2) * layer;
        if (materials[index] !== material) continue;
        const weight = 1e-9 + Math.abs((c & 1 ? x - i : i + 1 - x) * (c & 2 ? y - j : j + 1 - y) * (c & 4 ? z - k : k + 1 - z));
        seen |= 1 << c;
        depth += weight * (depths[index] + 0.5);
        sum += weight * levels[index];
        total += weight;
      }
      if (depth > deepest) [deepest, level, this.material] = [depth, sum / total, material];
    }
    return level;
  }

  /** u at a point in space, or null outside the domain. */
  at(point) {
    const position = this.position(point);
    return this.holds(...position) && this.distance(...position) < 0 ? this.u(...position) : null;
  }
}

/** Clears a canvas of this size in CSS pixels, and returns a context that draws in those. */
function prepare(canvas, width, height) {
  [canvas.width, canvas.height] = [width, height].map(size => Math.round(size * DENSITY));
  canvas.style.width = `${width}px`;
  const context = canvas.getContext("2d");
  context.scale(DENSITY, DENSITY);
  return Object.assign(context, { font: "12px system-ui, sans-serif", fillStyle: INK, strokeStyle: RULE, textBaseline: "middle" });
}

function write(context, text, x, y, textAlign) {
  Object.assign(context, { textAlign }).fillText(text, x, y);
}

function line(context, from, to) {
  context.beginPath();
  context.moveTo(...from);
  context.lineTo(...to);
  context.stroke();
}

/** Draws a light and a dark pixel wherever one of `materials` meets another; −1 is none. */
function markInterfaces({ data, width }, materials) {
  const tint = (pixel, tone, share) => {
    for (let c = 4 * pixel; c < 4 * pixel + 3; c++) data[c] += share * (tone - data[c]);
  };
  materials.forEach((own, pixel) => {
    const around = [pixel % width ? -1 : 0, (pixel + 1) % width ? 1 : 0, -width, width];
    if (own < 0 || !around.some(step => materials[pixel + step] >= 0 && materials[pixel + step] !== own)) return;
    const isFirst = around.some(step => materials[pixel + step] > own);
    tint(pixel, isFirst ? 255 : 0, isFirst ? 0.85 : 0.45);
  });
}

/** Strokes the boundary and the interfaces of a plane domain. `x` and `y` lead from space to the canvas. */
function drawOutlines(context, lattice, x, y) {
  const place = (ends, i) => [x, y].map((to, c) => to(lattice.lower[c] + ends[i + c] / 65535 * (lattice.upper[c] - lattice.lower[c])));
  const [boundary, interfaces] = lattice.outlines.map(ends => {
    const path = new Path2D();
    for (let i = 0; i < ends.length; i += 4) {
      path.moveTo(...place(ends, i));
      path.lineTo(...place(ends, i + 2));
    }
    return path;
  });
  context.save();
  for (const [path, strokeStyle, lineWidth] of [[interfaces, "#0007", 2.4], [interfaces, "#fff", 1], [boundary, INK, 1.2]]) {
    Object.assign(context, { strokeStyle, lineWidth, lineCap: "round" }).stroke(path);
  }
  context.restore();
}

function drawBar(canvas, height, range, title) {
  const labels = ticks(range, height / 50);
  const context = prepare(canvas, Math.max(84, 34 + 7.5 * Math.max(...labels.map(([, text]) => text.length))), height + 44);
  const place = value => 30 + height * (range[1] - value) / (range[1] - range[0]);
  write(context, title, 11, 14, "center");
  for (const [value, text] of labels) {
    line(context, [20, place(value)], [25, place(value)]);
    write(context, text, 29, place(value), "left");
  }
  context.fillStyle = context.createLinearGradient(0, 30 + height, 0, 30);
  STOPS.forEach((stop, i) => context.fillStyle.addColorStop(i / (STOPS.length - 1), `rgb(${stop})`));
  context.fillRect(2, 30, 18, height);
}

/** The plane through `view.cut` along the axes `across` and `up`, in an area of `size`. */
function drawSlice(canvas, { across, up, size: [width, height] }, lattice, view) {
  const { left, top, right, bottom } = MARGIN, [lower, upper] = view.bounds;
  const context = prepare(canvas, left + width + right, top + height + bottom);
  const image = context.createImageData(Math.round(width * DENSITY), Math.round(height * DENSITY));
  if (lattice) {
    const materials = new Int16Array(image.width * image.height).fill(-1);
    const [from, to, at] = [lower, upper, view.cut].map(point => lattice.position(point));
    const steps = [(to[across] - from[across]) / image.width, (to[up] - from[up]) / image.height];
    for (let row = 0, pixel = 0; row < image.height; row++) {
      at[up] = to[up] - (row + 0.5) * steps[1];
      for (let column = 0; column < image.width; column++, pixel += 4) {
        at[across] = from[across] + (column + 0.5) * steps[0];
        if (!lattice.holds(at[0], at[1], at[2])) continue;
        const cover = 0.5 - lattice.distance(at[0], at[1], at[2]) / Math.min(steps[0], steps[1], 1);
        if (cover <= 0) continue;
        image.data.set(colour(lattice.u(at[0], at[1], at[2]), view.range), pixel);
        image.data[pixel + 3] = 255 * cover;
        materials[pixel / 4] = lattice.material;
      }
    }
    if (lattice.materials.length && !lattice.outlines[1].length) markInterfaces(image, materials);
  }
  context.putImageData(image, Math.round(left * DENSITY), Math.round(top * DENSITY));

  const x = value => left + width * (value - lower[across]) / (upper[across] - lower[across]);
  const y = value => top + height * (upper[up] - value) / (upper[up] - lower[up]);
  if (lattice) drawOutlines(context, lattice, x, y);
  context.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
  for (const [value, text] of ticks([lower[across], upper[across]], width / 56)) {
    line(context, [x(value), top + height], [x(value), top + height + 5]);
    write(context, text, x(value), top + height + 15, "center");
  }
  const levels = ticks([lower[up], upper[up]], height / 56);
  for (const [value, text] of levels) {
    line(context, [left - 5, y(value)], [left, y(value)]);
    write(context, text, left - 8, y(value), "right");
  }
  const name = c => view.length ? `${AXES[c]} (${view.length})` : AXES[c];
  write(context, name(across), left + width / 2, top + height + 32, "center");
  // Between two numbers, or at the end that is further from a lone one, so that it covers none.
  const rows = levels.map(([value]) => y(value)), middle = rows.length >> 1;
  const end = rows[0] > top + height / 2 ? top : top + height;
  write(context, name(up), 4, middle ? (rows[middle - 1] + rows[middle]) / 2 : end, "left");

  const normal = 3 - across - up, reach = 0.01 * (upper[normal] - lower[normal]);
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 1.5 });
  for (const [point, fill] of view.probes) {
    const shown = [across, up].every(c => point[c] >= lower[c] && point[c] <= upper[c]);
    if (!shown || Math.abs(point[normal] - view.cut[normal]) > reach) continue;
    context.beginPath();
    context.arc(x(point[across]), y(point[up]), 4, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: fill }).fill();
    context.stroke();
  }
}

/** Where a ray from `start` along `step` enters and leaves the box from `lower` to `upper`, and the axis of each face. */
function crossBox(start, step, lower, upper) {
  const span = { enter: -Infinity, leave: Infinity, first: 0, last: 0 };
  for (let c = 0; c < 3; c++) {
    const a = (lower[c] - start[c]) / step[c], b = (upper[c] - start[c]) / step[c];
    const near = Math.min(a, b), far = Math.max(a, b);
    if (near > span.enter) { span.enter = near; span.first = c; }
    if (far < span.leave) { span.leave = far; span.last = c; }
  }
  return span;
}

/** How far along a ray, of unit steps in the lattice, the domain begins; null if not before `end`. */
function march(lattice, start, step, begin, end) {
  for (let s = begin, before = begin, last = 0; ;) {
    const distance = lattice.distance(start[0] + s * step[0], start[1] + s * step[1], start[2] + s * step[2]);
    if (distance < 0) return s === begin ? s : before + (s - before) * last / (last - distance);
    if (s >= end) return null;
    before = s;
    last = distance;
    s = Math.min(s + Math.max(0.7 * distance, 0.4), end);
  }
}

/** The domain seen from `view.turn`, without the octant beyond `view.cut` that faces the eye. */
function drawSolid(canvas, [width, height], lattice, view) {
  const context = prepare(canvas, width, height), [yaw, pitch] = view.turn, [lower, upper] = view.bounds;
  const eye = [Math.cos(pitch) * Math.cos(yaw), Math.cos(pitch) * Math.sin(yaw), Math.sin(pitch)];
  const right = [-Math.sin(yaw), Math.cos(yaw), 0];
  const above = [-Math.sin(pitch) * Math.cos(yaw), -Math.sin(pitch) * Math.sin(yaw), Math.cos(pitch)];
  const sides = upper.map((x, c) => x - lower[c]), reach = axis => dot(sides, axis.map(Math.abs));
  const image = context.createImageData(canvas.width, canvas.height);
  if (lattice) {
    const materials = new Int16Array(image.width * image.height).fill(-1);
    const pixelSize = Math.max(reach(right) / image.width, reach(above) / image.height);
    const inLattice = vector => vector.map((x, c) => x / lattice.spacing[c]);
    const [alongRow, alongColumn, ahead] = [right, above, eye].map(inLattice);
    const step = ahead.map(x => -x / Math.hypot(...ahead) || 1e-12);
    const middle = lattice.position(lower.map((x, c) => x + sides[c] / 2)), cut = lattice.position(view.cut);
    const gap = [-1, 1].map(side => cut.map((x, c) => side * step[c] < 0 ? side * Infinity : x));
    const light = eye.map((x, c) => 0.8 * x + 0.5 * above[c] - 0.33 * right[c]), origin = [0, 0, 0], start = [0, 0, 0];
    for (let pixel = 0; pixel < image.width * image.height; pixel++) {
      const a = pixelSize * (pixel % image.width + 0.5 - image.width / 2);
      const b = pixelSize * (image.height / 2 - Math.floor(pixel / image.width) - 0.5);
      for (let c = 0; c < 3; c++) start[c] = middle[c] + a * alongRow[c] + b * alongColumn[c];
      const box = crossBox(start, step, origin, lattice.last), hole = crossBox(start, step, gap[0], gap[1]);
      // The octant reaches the eye, so a ray that meets it starts in it.
      const [begin, face] = hole.leave > box.enter ? [hole.leave, hole.last] : [box.enter, box.first];
      const depth = begin < box.leave ? march(lattice, start, step, begin, box.leave) : null;
      if (depth === null) continue;
      const x = start[0] + depth * step[0], y = start[1] + depth * step[1], z = start[2] + depth * step[2];
      const normal = depth === begin ? eye.map((part, c) => c === face ? Math.sign(part) : 0) : inLattice([
        lattice.distance(x + 0.7, y, z) - lattice.distance(x - 0.7, y, z),
        lattice.distance(x, y + 0.7, z) - lattice.distance(x, y - 0.7, z),
        lattice.distance(x, y, z + 0.7) - lattice.distance(x, y, z - 0.7),
      ]);
      const lit = Math.max(dot(normal, light) / Math.sqrt(dot(normal, normal)) || 0, 0);
      // A cut is hardly shaded, so that its colours can be read against the bar.
      const [shade, shine] = depth === begin ? [0.86 + 0.14 * lit, 0] : [0.55 + 0.45 * lit, 22 * lit + 50 * lit ** 8];
      const parts = colour(lattice.u(x, y, z), view.range);
      for (let c = 0; c < 3; c++) image.data[4 * pixel + c] = shade * parts[c] + shine;
      image.data[4 * pixel + 3] = 255;
      materials[pixel] = lattice.material;
    }
    if (lattice.materials.length) markInterfaces(image, materials);
  }
  context.putImageData(image, 0, 0);
  AXES.forEach((name, c) => {
    const tip = length => [44 + length * right[c], height - 44 - length * above[c]];
    line(context, tip(0), tip(26));
    write(context, name, ...tip(35), "center");
  });
}
