// A template tag that keeps text as text.

export interface Html {
  markup: string;
}

type Part = string | number | Html | Html[] | false | undefined;

function render(part: Part): string {
  if (part === false || part === undefined) return '';
  if (Array.isArray(part)) return part.map(render).join('');
  if (typeof part === 'object') return part.markup;
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Escapes each value, unless the value is itself the result of `html`. */
export function html(strings: TemplateStringsArray, ...parts: Part[]): Html {
  return { markup: String.raw({ raw: strings }, ...parts.map(render)) };
}

/** A button that posts hidden fields. */
export function button(label: string, action: string, fields: Record<string, string> = {}): Html {
  const inputs = Object.entries(fields).map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${value}" />`,
  );
  return html`<form method="post" action="${action}">${inputs}<button>${label}</button></form>`;
}
