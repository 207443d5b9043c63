// A fault's form, from the JSON Schema of its parameters. The recorder is the one to check them.

import { html } from "./dom.js";

export const prose = (description = "") => description.replaceAll("`", "").replace(/\s+/g, " ");

/** A property's schema with its reference followed and its "or null" left out. */
function resolved(property, root) {
  const option = property.anyOf?.find(({ type }) => type !== "null") ?? property;
  return { ...root.$defs?.[option.$ref?.split("/").pop()], ...option, ...property };
}

/** What is typed becomes the schema's type if it can, and otherwise stays text. */
function parsed(text, schema = {}) {
  if (schema.type === "string") return text;
  if (schema.type === "array" && !text.startsWith("[")) {
    return text
      .split(/[\s,]+/)
      .filter(Boolean)
      .map((item) => parsed(item, schema.items));
  }
  if (Number.isFinite(Number(text))) return Number(text);
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

function control(name, schema, required, others) {
  const choices =
    schema.enum ?? (schema.type === "boolean" ? [true, false] : name === "with" && others);
  if (!choices) {
    const unit = schema.examples?.includes("5s") && typeof schema.default === "number" ? "s" : "";
    const placeholder = `${schema.default ?? (required ? "" : "unset")}${unit}`;
    return html("input", {
      name,
      placeholder,
      required,
      autocomplete: "off",
      autocapitalize: "off",
    });
  }
  const unset = !required && schema.default == null;
  return html(
    "select",
    { name },
    ...(unset ? [html("option", { value: "", text: "unset" })] : []),
    ...choices.map((choice) =>
      html("option", { text: String(choice), selected: choice === schema.default }),
    ),
  );
}

/** Fills `parent`, and returns a function that reads it. `others` are the other anchors' ids. */
export function parameterFields(parent, root, others) {
  const fields = Object.entries(root.properties ?? {}).map(([name, property]) => {
    const schema = resolved(property, root);
    return { name, schema, input: control(name, schema, root.required?.includes(name), others) };
  });
  parent.replaceChildren(
    ...fields.flatMap(({ name, schema, input }, index) => {
      input.setAttribute("aria-describedby", `help-${index}`);
      return [
        html("label", { class: "field" }, name, input),
        html("p", { id: `help-${index}`, class: "help", text: prose(schema.description) }),
      ];
    }),
  );
  return () =>
    Object.fromEntries(
      fields
        .filter(({ input }) => input.value.trim())
        .map(({ name, schema, input }) => [name, parsed(input.value.trim(), schema)]),
    );
}
