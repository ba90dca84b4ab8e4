// Pointer and wheel on the chart: tap, drag, pinch and scroll.

const TAP_PX = 5;

/**
 * Calls `press(event)`, `drag(event, share)`, `release(event, tapped)`, `cancel()`, `pan(share)`
 * and `zoom(factor, event)`. A share is a part of the element's width.
 */
export function watchGestures(root, on) {
  const pointers = new Map();
  let gesture = null;
  let downX = 0;
  const spread = () =>
    Math.max(Math.max(...pointers.values()) - Math.min(...pointers.values()), 20);

  root.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    root.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event.clientX);
    downX = event.clientX;
    gesture = pointers.size === 1 ? "tap" : "pinch";
    if (gesture === "tap") on.press(event);
    else on.cancel();
  });

  root.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const [before, lastX] = [spread(), pointers.get(event.pointerId)];
    pointers.set(event.pointerId, event.clientX);
    if (gesture === "tap" && Math.abs(event.clientX - downX) > TAP_PX) gesture = "drag";
    if (gesture === "drag") on.drag(event, (event.clientX - lastX) / root.clientWidth);
    if (pointers.size > 1) on.zoom(before / spread(), event);
  });

  root.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && gesture !== "pinch")
      on.release(event, gesture === "tap");
  });

  root.addEventListener("pointercancel", (event) => {
    if (pointers.delete(event.pointerId)) on.cancel();
  });

  // The plain wheel is left to scroll the page. A touchpad's pinch arrives as Ctrl and wheel.
  const wheel = (event) => {
    const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (event.ctrlKey || event.metaKey) on.zoom(Math.exp(event.deltaY / 300), event);
    else if (sideways) on.pan((event.deltaX || event.deltaY) / root.clientWidth);
    else return;
    event.preventDefault();
  };
  root.addEventListener("wheel", wheel, { passive: false });
}
