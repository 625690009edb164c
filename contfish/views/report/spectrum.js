// Eigenvalues and multipliers, drawn and listed so that those which decide stability can be read.
// A spectrum has `real` and `imaginary` parts, with the nearest to critical first. The first `critical` of them are so.
"use strict";

const CRITICAL = { color: "#777", width: 1, dash: "dot" };
const MOST_LISTED = 5;

const signed = (value) => String(Number(value.toPrecision(5))).replace("-", "−");
const complex = (re, im, sign = im < 0 ? "−" : "+") => (im ? `${signed(re)} ${sign} ${signed(Math.abs(im))}i` : signed(re));

// The real parts span many decades, so their axis is linear up to the smallest and logarithmic beyond.
function aroundImaginaryAxis({ real, imaginary, critical }) {
  const sizes = real.slice(critical).map(Math.abs).filter(Boolean);
  const [first, last] = sizes.length ? [Math.floor(Math.log10(Math.min(...sizes))), Math.ceil(Math.log10(Math.max(...sizes)))] : [0, 0];
  const place = (re) => Math.asinh(re / 10 ** first);
  const stride = Math.ceil((last - first + 1) / 3);
  const powers = Array.from({ length: 3 }, (_, i) => first + (stride > 1) + i * stride);
  const ticks = [0, ...powers.flatMap((power) => [Number(`-1e${power}`), Number(`1e${power}`)])];
  const ticktext = ticks.map((tick) => (tick && Math.abs(Math.log10(Math.abs(tick))) > 3 ? tick.toExponential(0) : signed(tick)));
  const x = real.map((re, i) => (i < critical ? 0 : place(re)));
  const range = [Math.min(0, ...x) - 1, Math.max(0, ...x) + 1];
  return {
    dots: { x, y: imaginary, text: real.map((re, i) => complex(re, imaginary[i])) },
    across: "real part, stretched near 0",
    layout: { xaxis: { tickvals: ticks.map(place), ticktext, range }, shapes: [{ type: "line", x0: 0, x1: 0, y0: 0, y1: 1, yref: "paper", line: CRITICAL }] },
  };
}

// A multiplier can be huge, so one beyond the unit circle is drawn at 1 + log10 of its modulus.
function aroundUnitCircle({ real, imaginary }) {
  const moduli = real.map((re, i) => Math.hypot(re, imaginary[i]));
  const isFar = Math.max(...moduli) > 3;
  const shrunk = (parts) => parts.map((part, i) => (isFar && moduli[i] > 1 ? (part / moduli[i]) * (1 + Math.log10(moduli[i])) : part));
  return {
    dots: { x: shrunk(real), y: shrunk(imaginary), text: real.map((re, i) => complex(re, imaginary[i])) },
    across: isFar ? "real part; outside, 1 + log₁₀ of the modulus" : "real part",
    layout: { yaxis: { scaleanchor: "x" }, shapes: [{ type: "circle", x0: -1, x1: 1, y0: -1, y1: 1, line: CRITICAL }] },
  };
}

// Rows of a number and its side. A conjugate pair has one row.
function deciding({ name, real, imaginary, critical }) {
  const rows = real.map((re, i) => {
    const growth = name === "multipliers" ? Math.hypot(re, imaginary[i]) - 1 : re;
    return [complex(re, imaginary[i], "±"), i < critical ? "critical" : growth > 0 ? "unstable" : "stable"];
  });
  const partners = real.map((re, i) => imaginary[i] < 0 && real.some((other, j) => other === re && imaginary[j] === -imaginary[i]));
  return rows.filter((_, i) => !partners[i]).slice(0, MOST_LISTED);
}
