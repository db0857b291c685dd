import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { keepPlace, listOf, route } from '../route.js';
import { indexOf, itemAt, type Listing } from './listing.js';

export const ROW_HEIGHT = 80;

// Safari allows 100 changes of the URL in 30 s.
const KEEP_PLACE_MS = 350;

/** By how many rows the first of `anchors` that is still in its place in the order has moved. */
function shiftOf(before: Listing, after: Listing, anchors: number[]): number {
  for (const index of anchors) {
    const old = itemAt(before, index);
    const found = old && indexOf(after, ({ key, rank }) => key === old.key && rank === old.rank);
    if (found !== undefined) return found - index;
  }
  // So much has arrived that the rows were pushed out of the loaded range.
  return Math.max(0, (after.matched ?? 0) - (before.matched ?? Number.POSITIVE_INFINITY));
}

/** The scroll position of a virtual list. It outlasts a reload, and rows stay where they are as mail comes and goes. */
export function useScroll() {
  const box = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(route.get().at ?? 0);
  /** The rows that have arrived above the visible ones. */
  const [arrived, setArrived] = useState(0);
  const state = useRef({
    // The element's own position is 0 while it is empty, or hidden behind a message on a phone.
    position: top * ROW_HEIGHT,
    pointerY: undefined as number | undefined,
    /** Only the pointer has kept the list from showing new mail at its top. */
    isHeld: false,
    listing: undefined as Listing | undefined,
  }).current;

  function note(position: number): void {
    state.position = position;
    setTop(Math.floor(position / ROW_HEIGHT));
    setArrived((rows) => Math.min(rows, Math.round(position / ROW_HEIGHT)));
  }

  function scrollTo(position: number): void {
    const list = box.current;
    if (list) list.scrollTop = position;
    note(list?.clientHeight ? list.scrollTop : Math.max(0, position));
  }

  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => state.listing && scrollTo(state.position));
    if (box.current) observer.observe(box.current);
    return () => observer.disconnect();
  }, []);

  const now = route.useValue();
  useEffect(() => {
    const timer = setTimeout(() => keepPlace(listOf(now), top), KEEP_PLACE_MS);
    return () => clearTimeout(timer);
  }, [top, now]);

  return {
    box,
    top,
    arrived,
    toTop: () => scrollTo(0),
    reveal(index: number): void {
      state.isHeld = false;
      const lowest = (index + 1) * ROW_HEIGHT - (box.current?.clientHeight || ROW_HEIGHT);
      scrollTo(Math.max(lowest, Math.min(state.position, index * ROW_HEIGHT)));
    },
    /** Call before a new listing is painted. */
    follow(listing: Listing): void {
      const [list, { listing: before, pointerY }] = [box.current, state];
      state.listing = listing;
      if (!list) return;
      const { position } = state;
      const rowAt = (y: number) => Math.floor((position + y) / ROW_HEIGHT);
      const visible = Array.from({ length: list.clientHeight / ROW_HEIGHT + 1 }, (_, row) => rowAt(0) + row);
      const pointed = pointerY === undefined ? undefined : rowAt(pointerY - list.getBoundingClientRect().top);
      const isPointing = pointed !== undefined && list.clientHeight > 0 && itemAt(before, pointed) !== undefined;
      const anchors = isPointing ? [pointed, ...visible] : visible;
      const shift = before && (position > 0 || isPointing) ? shiftOf(before, listing, anchors) : 0;
      const wanted = Math.max(0, position + shift * ROW_HEIGHT);
      const isPastEnd = wanted >= listing.rows * ROW_HEIGHT;
      // Room below the last row, so that a short list can be scrolled by the shift too.
      if (shift !== 0 || isPastEnd) list.style.setProperty('--scrolled', `${isPastEnd ? 0 : wanted}px`);
      if (shift > 0) {
        state.isHeld ||= position === 0;
        setArrived((rows) => rows + shift);
      }
      if (isPastEnd) scrollTo(listing.rows * ROW_HEIGHT - (list.clientHeight || innerHeight));
      else if (shift !== 0 || !before) scrollTo(wanted);
    },
    onScroll(): void {
      const list = box.current;
      if (!list?.clientHeight || !state.listing) return;
      if (list.scrollTop !== state.position) state.isHeld = false;
      if (list.scrollTop === 0) list.style.removeProperty('--scrolled');
      note(list.scrollTop);
    },
    onPointerMove({ pointerType, clientY }: PointerEvent): void {
      state.pointerY = pointerType === 'touch' ? undefined : clientY;
    },
    onPointerLeave(): void {
      if (state.isHeld) scrollTo(0);
      [state.pointerY, state.isHeld] = [undefined, false];
    },
  };
}
