// Step from null to null.

import { listNulls } from "explorer/pulses.js";
import { view, visitPulses } from "explorer/view.js";

const inOrder = listNulls();
const byLength = [...inOrder].sort((a, b) => countPulses(b) - countPulses(a));
const byDoubt = [...inOrder].sort((a, b) => a.surest - b.surest);

function countPulses(stretch) {
  return stretch.last + 1 - stretch.first;
}

/** Visit the null at an index of a list, and say which it is. `order` names the list's order. */
function visitNull(list, index, order) {
  const stretch = list[index];
  if (!stretch) {
    view.message = list.length
      ? "There are no more runs of nulls."
      : "No pulse is likely to be a null.";
    return;
  }
  visitPulses(stretch.first, stretch.last);
  view.message = `Run of nulls ${index + 1} of ${list.length}, ${order}.`;
}

/** Give the null that is selected, or undefined if the selection is anything else. */
function findSelectedNull() {
  const { selection } = view;
  return inOrder.find((each) => each.first === selection?.first && each.last === selection?.last);
}

/** Give the pulse from which to step: the selected null's while that is in view. */
function findStartingPulse() {
  const selected = findSelectedNull();
  const isInView = selected?.last >= view.pulses.start && selected?.first < view.pulses.stop;
  return isInView ? selected.first : view.pulse - 0.5;
}

export function visitNextNull() {
  const from = findStartingPulse();
  const index = inOrder.findIndex((each) => each.first > from);
  visitNull(inOrder, index, "in time order");
}

export function visitPreviousNull() {
  const from = findStartingPulse();
  const index = inOrder.findLastIndex((each) => each.first < from);
  visitNull(inOrder, index, "in time order");
}

let latest = { list: null, index: 0 }; // the last step through a ranked list

/** Visit the first null of a ranked list, or the next if the user is stepping through that list. */
function stepThrough(list, order) {
  const goesOn = latest.list === list && list[latest.index] === findSelectedNull();
  latest = { list, index: goesOn ? latest.index + 1 : 0 };
  visitNull(list, latest.index, order);
}

export function visitLongestNull() {
  stepThrough(byLength, "longest first");
}

export function visitDoubtfulNull() {
  stepThrough(byDoubt, "most doubtful first");
}
