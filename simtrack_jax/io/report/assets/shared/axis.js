// The time axis under the steps from `first` to `last`: round dates where there are any, and else the steps' own times.
// A `timeline` is { times, clock }. Its clock has each step's start in milliseconds of local time, or is null.

const CHART = { right: 8, top: 8, bottom: 22 };
const FEWEST_STEPS_TO_ROUND = 7;
const GAP = 5; // a step this many times longer than most holds a gap, in which no date is marked
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

// From fine to coarse. `at(index)` is a unit's round date of that number, and `length` about how far they lie apart.
const CALENDAR = [
  ...[MINUTE, 5 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR].map((length) => ({
    length,
    at: (index) => index * length,
    names: (date) => [date.toISOString().slice(11, 16), `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`],
    join: (own, larger) => `${larger} ${own}`,
  })),
  ...[1, 2, 7, 14].map((days) => ({
    length: days * DAY,
    at: (index) => (index * days + 4) * DAY, // from a Monday
    names: (date) => [`${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`, date.getUTCFullYear()],
  })),
  ...[1, 2, 3, 6].map((months) => ({
    length: months * 30.436875 * DAY,
    at: (index) => Date.UTC(1970, index * months),
    names: (date) => [MONTHS[date.getUTCMonth()], date.getUTCFullYear()],
  })),
  ...[1, 2, 5, 10, 20, 50, 100].map((years) => ({
    length: years * 365.2425 * DAY,
    at: (index) => Date.UTC(1970 + index * years - (1970 % years), 0),
    names: (date) => [`${date.getUTCFullYear()}`],
  })),
];

const timeText = (step) => (data.times[step] === `${step}` ? `step ${step}` : data.times[step]);

const usualLength = remembered((clock) => {
  const lengths = Float64Array.from(clock.slice(1), (start, step) => start - clock[step]).sort();
  return lengths[lengths.length >> 1];
});

// A unit's dates as { place, text }, with the place in steps. A text names the day or the year where that is new.
function roundDates(clock, first, last, { length, at, names, join = (own, larger) => `${own} ${larger}` }) {
  const [usual, ticks] = [usualLength(clock), []];
  const start = (step) => clock[step] ?? clock.at(-1) + usual;
  let [index, named] = [-Infinity, undefined];
  for (let step = first; step <= last; step++) {
    const lasts = start(step + 1) - start(step) < GAP * usual ? start(step + 1) - start(step) : usual;
    index = Math.max(index, Math.floor(start(step) / length) - 5);
    for (; at(index) < start(step) + lasts; index++) {
      if (at(index) < start(step)) continue;
      const [own, larger] = names(new Date(at(index)));
      ticks.push({
        place: step + (at(index) - start(step)) / lasts,
        text: larger === named ? own : join(own, larger),
      });
      named = larger;
    }
  }
  return ticks;
}

// The finest round dates whose texts have room, as { x, middle, width, text }.
function ticksOf(context, { times, clock }, left, right, first, last) {
  const count = last - first + 1;
  const placed = ({ place, text }, _, { length }) => {
    const x = left + ((place - first) * (right - left)) / count;
    const width = Math.min(widthOf(context, text), (right - left) / Math.min(length, 2) - 4);
    return { x, middle: clamp(x, left + width / 2, right - width / 2), width, text };
  };
  const isApart = (tick, at, { [at - 1]: before }) =>
    !before || tick.middle - before.middle > (tick.width + before.width) / 2 + 8;
  for (const unit of clock && count >= FEWEST_STEPS_TO_ROUND ? CALENDAR : []) {
    if ((count * usualLength(clock)) / unit.length > (right - left) / 20) continue;
    const ticks = roundDates(clock, first, last, unit).map(placed);
    if (ticks.length > 1 && ticks.every(isApart)) return ticks;
  }
  const room = Math.max(widthOf(context, times[first]), widthOf(context, times[last]));
  const length = Math.min(count, Math.max(2, Math.floor((right - left) / (1.5 * room + 30))));
  const steps = Array.from(
    { length },
    (_, at) => first + Math.round((at * (count - 1)) / Math.max(1, length - 1)),
  );
  return steps.map((step) => ({ place: step + 0.5, text: times[step] })).map(placed);
}

function drawTimeAxis(
  { context, colour },
  timeline,
  [left, right, floor],
  first = 0,
  last = timeline.times.length - 1,
) {
  Object.assign(context, { fillStyle: colour("muted"), textAlign: "center" });
  for (const { x, middle, width, text } of ticksOf(context, timeline, left, right, first, last)) {
    context.fillRect(x - 0.5, floor, 1, 4);
    context.fillText(text, middle, floor + 13, width);
  }
}
