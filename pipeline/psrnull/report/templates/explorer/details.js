// The panel beside the stack: the pulse that is pointed at, and the stretch that is selected.
// Words from the user's files are only ever set as `textContent`, so they stay text.

import { BLUE, INK, RED } from "explorer/drawing.js";
import { drawProfiles } from "explorer/profiles.js";
import {
  averagePulses,
  facts,
  findScan,
  getFile,
  getReason,
  getState,
  hasProfile,
  intensity,
  isUsed,
  measureNoise,
  mjd,
  pNull,
  smoothProfile,
  subint,
} from "explorer/pulses.js";
import { isShown, view } from "explorer/view.js";

const UNIX_EPOCH_MJD = 40587;
const MILLISECONDS_PER_DAY = 86400e3;
const HAS_VERDICT = pNull.some(Number.isFinite); // false if nulls cannot be told from bursts

const getElement = (id) => document.getElementById(id);

export function showPulse() {
  const { pulse } = view;
  getElement("pulse-title").textContent = `Pulse ${pulse}`;
  const { profile, count } = averagePulses(pulse, pulse + 1, () => true);
  const curve = { profile: smoothProfile(profile, view.smoothing), colour: INK };
  drawProfiles(getElement("pulse-profile"), count ? [curve] : [], findPulseNoise(findScan(pulse)));

  const entries = listPulseFacts(pulse).filter(([, value]) => value);
  const elements = entries.flatMap(([name, value]) => [
    Object.assign(document.createElement("dt"), { textContent: name }),
    Object.assign(document.createElement("dd"), { textContent: value }),
  ]);
  getElement("pulse-facts").replaceChildren(...elements);
}

/** List the name and the value of each fact about a pulse. A value is "" if it does not apply. */
function listPulseFacts(pulse) {
  const scan = findScan(pulse);
  const formatIfKnown = (value, format) => (Number.isFinite(value) ? format(value) : "");
  const noProfile = hasProfile(pulse) ? "" : "; it has no data";
  return [
    ["Left out", isUsed(pulse) ? "" : getReason(pulse) + noProfile],
    ["State", getState(pulse)],
    ["P(null)", formatIfKnown(pNull[pulse], (value) => value.toFixed(3))],
    [facts.intensityName, formatIfKnown(intensity[pulse], (value) => `${value.toFixed(1)}σ`)],
    ["Scan", `${scan + 1} of ${facts.scans.length}`],
    ["File", `${getFile(pulse).split("/").at(-1)}, subintegration ${subint[pulse]}`],
    ["Time", formatIfKnown(mjd[pulse], formatTime) || "not known"],
  ];
}

function formatTime(days) {
  const date = new Date((days - UNIX_EPOCH_MJD) * MILLISECONDS_PER_DAY);
  const utc = date.toJSON()?.replace("T", " ").replace("Z", " UTC, ") ?? "";
  return `${utc}MJD\u00a0${days.toFixed(8)}`;
}

export function showSelection() {
  getElement("selection").hidden = !view.selection;
  if (!view.selection) {
    return;
  }
  const { first, last } = view.selection;
  const title = first === last ? `Selected: pulse ${first}` : `Selected: pulses ${first}–${last}`;
  getElement("selection-title").textContent = title;

  const selected = averageSelection(first, last);
  const bursts = averageBursts(findScan(first), findScan(last));
  const noise = findSelectionNoise(findScan(first)) / Math.sqrt(Math.max(selected.count, 1));
  const makeCurves = (mean, label, colour) =>
    mean.count ? [{ profile: smoothProfile(mean.profile, view.smoothing), label, colour }] : [];
  const selectedCurves = makeCurves(selected, "Selected", RED);
  const burstCurves = makeCurves(bursts, HAS_VERDICT ? "Bursts" : "All", BLUE);
  drawProfiles(getElement("compared-profiles"), [...selectedCurves, ...burstCurves], noise);
  drawProfiles(getElement("selected-profile"), selectedCurves, noise);
  getElement("selection-note").textContent =
    `The upper plot compares the mean of ${formatCount(selected.count, "selected pulse")} with ` +
    `the mean of ${formatCount(bursts.count, HAS_VERDICT ? "burst" : "pulse")} in ${bursts.origin}. ` +
    "The lower plot shows the selection alone. The grey bands mark 1σ and 3σ of its off-pulse noise.";
}

function formatCount(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** Make a function remember its latest answer, which the next frame mostly asks for again. */
function rememberLatest(compute) {
  let latest = { key: null, answer: null };
  return (...numbers) => {
    const key = `${numbers} ${view.showsZapped} ${view.smoothing}`;
    if (key !== latest.key) {
      latest = { key, answer: compute(...numbers) };
    }
    return latest.answer;
  };
}

const findPulseNoise = rememberLatest((scan) => measureNoise(scan, view.smoothing));
const findSelectionNoise = rememberLatest((scan) => measureNoise(scan, view.smoothing));
const averageSelection = rememberLatest((first, last) => averagePulses(first, last + 1, isShown));

/** Average the bursts of some scans, or those of all scans if these have none. */
const averageBursts = rememberLatest((firstScan, lastScan) => {
  const isBurst = (pulse) => isUsed(pulse) && !(pNull[pulse] > 0.5);
  const own = averagePulses(facts.scans[firstScan].start, facts.scans[lastScan].stop, isBurst);
  if (own.count) {
    return { ...own, origin: firstScan === lastScan ? "the same scan" : "the same scans" };
  }
  return { ...averagePulses(0, facts.count, isBurst), origin: "the other scans" };
});
