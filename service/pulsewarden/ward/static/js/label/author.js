// Who is labelling: the key's name or, on a service without keys, a name that the browser keeps.

const NAME = "pulsewarden.author";

export const author = (access) => access.name ?? (localStorage.getItem(NAME) || "anonymous");
export const rename = (name) => localStorage.setItem(NAME, name.trim());
