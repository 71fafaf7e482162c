// Light or dark: as the system is, until the button says otherwise.

import { byId, html } from "./dom.js";

const THEME_KEY = "kalmand-theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (systemIsDark.matches ? "dark" : "light");
const theme = () => localStorage.getItem(THEME_KEY) ?? systemTheme();
const otherTheme = () => (theme() === "dark" ? "light" : "dark");

export function startTheme(onChange) {
  const apply = () => {
    document.documentElement.dataset.theme = theme();
    byId("theme").textContent = otherTheme() === "dark" ? "Dark" : "Light";
    onChange();
  };

  byId("theme").addEventListener("click", () => {
    if (otherTheme() === systemTheme()) localStorage.removeItem(THEME_KEY);
    else localStorage.setItem(THEME_KEY, otherTheme());
    apply();
  });
  systemIsDark.addEventListener("change", apply);
  apply();
}

// A colour of the style sheet, in a form that a canvas takes.
export function colour(name) {
  const probe = document.body.appendChild(html("span", { hidden: "" }));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}
