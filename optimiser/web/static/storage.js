// What the user has typed, kept in the browser so that a reload loses nothing.

const PREFIX = "optimiser-study-";

export function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(PREFIX + key));
  } catch {
    return null;
  }
}

/** False if the browser refuses, as some do in private windows. */
export function keep(state) {
  try {
    localStorage.setItem(PREFIX + state.key, JSON.stringify(state));
    return true;
  } catch {
    return false;
  }
}

export const forget = (key) => localStorage.removeItem(PREFIX + key);

export function recallAll() {
  try {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));
    return keys.map((key) => recall(key.slice(PREFIX.length))).filter(Boolean);
  } catch {
    return [];
  }
}
