// Whether the model's verdicts are hidden from the labeller, in the queue and on a bed's page.
// The choice holds in every tab.

const CHOICE = "pulsewarden.blind";

export const isBlind = () => localStorage.getItem(CHOICE) === "true";

export function bindBlind(checkbox, onChange) {
  checkbox.checked = isBlind();
  checkbox.addEventListener("change", () => {
    localStorage.setItem(CHOICE, checkbox.checked);
    onChange();
  });
}
