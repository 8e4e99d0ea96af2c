// The parts of the page that many tests look at.
export const button = (within, name) => within.getByRole("button", { name });
export const column = (page, table, title) =>
  page.getByRole("table", { name: table }).locator(`td[data-title="${title}"]`);
export const focused = (page) => page.locator(":focus");
export const names = (page) => page.locator("#results .lock-name");
export const toast = (page) => page.locator("#toast");
export const dialog = (page) => page.locator("#action");

/** Goes to another place without loading the page again, which is much quicker. */
export const goTo = (page, hash) => page.evaluate((hash) => void (globalThis.location.hash = hash), hash);
