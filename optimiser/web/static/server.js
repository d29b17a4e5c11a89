// Requests to the server. A failure is a Problem, which may name the field that it is about.

const LOST = "The page has lost touch with optimiser. Start optimiser serve again, then reload. What you typed is kept.";

export class Problem extends Error {
  constructor(event) {
    super(event.error);
    this.event = event;
  }
}

/** The event that describes whatever was thrown. */
export function described(error) {
  if (!(error instanceof Problem)) console.error(error);
  return error.event ?? { error: `Something went wrong in the page: ${error.message}` };
}

function lost() {
  throw new Problem({ error: LOST });
}

async function request(path, options) {
  const response = await fetch(path, options).catch(lost);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Problem(body.error ? body : { error: `The request was refused (${response.status}).` });
}

const posting = (body, signal) => ({
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify(body),
  signal,
});

export const get = async (path) => (await request(path)).json();

export const post = async (path, body) => (await request(path, posting(body))).json();

export async function upload(file, mostBytes, signal) {
  if (file.size > mostBytes) {
    const limit = `${mostBytes / 2 ** 20} MiB`;
    throw new Problem({ error: `${file.name} is past the page's limit of ${limit}. Compress it, or export less.` });
  }
  const path = `/api/uploads?name=${encodeURIComponent(file.name)}`;
  return (await (await request(path, { method: "POST", body: file, signal })).json()).upload;
}

/** The events of a long piece of work. Aborting `signal` hangs up, and that stops the work. */
export async function* events(path, body, signal) {
  const response = await request(path, posting(body, signal));
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unread = "";
  for (;;) {
    const { value, done } = await reader.read().catch(lost);
    if (done) lost();
    const lines = (unread + value).split("\n");
    unread = lines.pop();
    for (const event of lines.map((line) => JSON.parse(line))) {
      if (event.finished || signal?.aborted) return;
      if (event.error) throw new Problem(event);
      yield event;
    }
  }
}
