// How the filter and the list of senders search.

export const hasWords = (text, search) => search.toLowerCase().split(/\s+/).every((word) => text.toLowerCase().includes(word));

// isID says whether a search is the start of an id. A short one is not: the 12 of "camera 12" starts many.
export const isID = (search, id) => search.trim().length >= 8 && id.startsWith(search.trim().toLowerCase());
