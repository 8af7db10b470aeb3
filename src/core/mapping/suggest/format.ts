/** Finds a payload's wrapping and format, by trying the strict readers before the lenient ones. */
import { quoted } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import { epochUnit } from "../../model/time.ts";
import { payloadText } from "../../util/text.ts";
import { decodeCbor } from "../formats/cbor.ts";
import { type DocumentNode, type DocumentObject, isScalar, Unquoted } from "../formats/document.ts";
import { gunzip, isGzip } from "../formats/gzip.ts";
import { decodeJson } from "../formats/json/decode.ts";
import { decodeKv } from "../formats/kv.ts";
import { decodeMsgpack } from "../formats/msgpack.ts";
import { fromBase64 } from "../formats/unwrap.ts";
import { findCsv } from "./csv.ts";
import type { Question } from "./draft.ts";
import { eachField, isNumeric, wordsOf } from "./fields.ts";
import { isReceptionList } from "./records.ts";

const MAX_WRAPPINGS = 2;
const SENML_LABELS = /^(?:b[ntuvs]|bver|n|u|v[sbd]?|s|t|ut)$/;
const LINE = /^(?:[^\s,=\\]|\\.)+(?:,(?:[^\s\\]|\\.)+)?(?: (?:[^\s\\"]|\\.|"[^"]*")+=\S*)? +[^\s,=]+=\S/;
const ENCODED_KEY = /^(?:data|(?:frm |raw )?payload(?: (?:raw|hex))?|raw(?: data)?|body|message|msg|frame|bytes)$/;
const LINK_KEY = /\b(?:f ?cnt|freq|frequency|rssi|snr|dr)\b/;
const DECODED_KEY = /^(?:object|decoded(?: payload)?|payload fields)$/;

export interface FoundFormat {
  /** Without a formatter, the payload cannot be read until the question is answered. */
  readonly options: Readonly<Record<string, string>>;
  readonly question?: Question;
  readonly doubt?: string;
}

/** Undefined if the reader refuses the bytes, or any part of them. */
function attempt<T>(read: () => readonly (T | PayloadError)[]): T[] | undefined {
  try {
    const parts = read();
    return parts.length > 0 && !parts.some((part) => part instanceof PayloadError) ? (parts as T[]) : undefined;
  } catch (error) {
    if (error instanceof PayloadError) return undefined;
    throw error;
  }
}

export function findFormat(topic: string, payload: Uint8Array, wrappings = 0): FoundFormat {
  if (topic.startsWith("spBv1.0/")) return { options: { formatter: "sparkplug" } };
  // Every format that can be recognised unpacks gzip by itself.
  const bytes = (isGzip(payload) && attempt(() => [gunzip(payload)])?.[0]) || payload;
  const text = payloadText(bytes).trim();
  const documents = attempt(() => decodeJson(bytes));
  if (documents && !documents.some((document) => isScalar(document))) return jsonFormat(documents, wrappings);
  const packed = packedFormat(bytes);
  if (packed) return packed;
  // Broken JSON is best explained by the reader of JSON.
  if (/^(?:\[\s*)?\{\s*["']/.test(text) || isGzip(bytes)) return { options: { formatter: "auto" } };
  if (!documents && !/^[[{]/.test(text)) return binaryFrame(bytes, "The payload is");
  return (wrappings < MAX_WRAPPINGS && encodedFormat(text, wrappings)) || textFormat(bytes, text);
}

function jsonFormat(documents: readonly DocumentNode[], wrappings: number): FoundFormat {
  const [first] = documents;
  if (isSenml(first)) return { options: { formatter: "senml" } };
  const inner = first instanceof Map && documents.length === 1 && wrappings === 0 ? embeddedFormat(first) : undefined;
  return inner ?? { options: { formatter: "auto" } };
}

/** SenML's times are seconds. A list with the same keys and other times is only a list of names and values. */
function isSenml(document: DocumentNode | undefined): boolean {
  if (!Array.isArray(document) || !document.every((record) => record instanceof Map)) return false;
  const labels = document.flatMap((record) => [...record.keys()]);
  const isInSeconds = (time: DocumentNode = 0): boolean =>
    Number(time instanceof Unquoted ? time.text : typeof time === "number" ? time : Number.NaN) < 1e10;
  const hasNames = labels.includes("n") || labels.includes("bn");
  const hasNumberLabels =
    labels.every((label) => /^-?[0-8]$/.test(label)) && labels.some((label) => /^(?:0|-2)$/.test(label));
  if (hasNumberLabels) return labels.includes("-2") || labels.includes("2");
  const hasSeconds = document.every((record) => isInSeconds(record.get("t")) && isInSeconds(record.get("bt")));
  return hasNames && hasSeconds && labels.every((label) => SENML_LABELS.test(label));
}

/** Almost any bytes are some value in CBOR and MessagePack, so only a document with readable keys counts. */
function packedFormat(bytes: Uint8Array): FoundFormat | undefined {
  const isReadable = (node: DocumentNode): boolean => {
    if (node instanceof Map) return node.size > 0 && [...node.keys()].every((key) => /^[^\p{C}]+$/u.test(key));
    return Array.isArray(node) && node.length > 0 && node.every((item) => Array.isArray(item) || isReadable(item));
  };
  const hasWord = (node: DocumentNode): boolean =>
    !isScalar(node) && [...node.entries()].some(([key, child]) => /\p{L}/u.test(String(key)) || hasWord(child));
  const read = Object.entries({ cbor: decodeCbor, msgpack: decodeMsgpack }).flatMap(([formatter, decode]) => {
    const documents = attempt(() => decode(bytes));
    return documents?.every(isReadable) ? { formatter, documents } : [];
  });
  const named = read.filter(({ documents }) => documents.some(hasWord));
  const [first, second] = named.length > 0 ? named : read;
  if (!first) return undefined;
  if (first.formatter === "cbor" && isSenml(first.documents[0])) return { options: { formatter: "senml" } };
  const options = { formatter: first.formatter };
  if (!second && bytes.length >= (named.length > 0 ? 5 : 12)) return { options };
  const answers = [first, ...(second ? [second] : [])].map(({ formatter }) => `formatter=${formatter}`);
  const text = `The payload can be read as ${first.formatter}, but that may be chance. Which format does the device send?`;
  return { options, question: { text, answers: [...answers, "layout=…"] } };
}

function decodings(text: string): { decode: string; bytes: Uint8Array }[] {
  const hex = text.replace(/^0x|[ :]/gi, "");
  const found = /^(?:[\da-f]{2})+$/i.test(hex) ? [{ decode: "hex", bytes: Uint8Array.fromHex(hex) }] : [];
  try {
    if (!/^[\w+/\r\n-]{2,}={0,2}$/.test(text)) return found;
    return [...found, { decode: "base64", bytes: fromBase64(text) }];
  } catch {
    return found;
  }
}

/** The format inside hex or base64, if it is one that can be recognised. */
function decodedFormat(text: string, wrappings: number): FoundFormat | undefined {
  for (const { decode, bytes } of text.length >= 8 ? decodings(text) : []) {
    const { options, ...rest } = findFormat("", bytes, wrappings + 1);
    const isText = isGzip(bytes) || bytes.every((byte) => (byte >= 32 && byte < 127) || byte === 10 || byte === 13);
    const isStructured = options.formatter !== "auto" || isGzip(bytes) || /^\s*[{[]/.test(payloadText(bytes));
    const isPacked = /^(?:cbor|msgpack|senml)$/.test(options.formatter ?? "");
    if (options.formatter && !rest.question && isStructured && (isText || isPacked)) {
      const steps = [decode, ...(options.decode ? [...(isGzip(bytes) ? ["gzip"] : []), options.decode] : [])];
      return { ...rest, options: { ...options, decode: steps.join(",") } };
    }
  }
  return undefined;
}

function encodedFormat(written: string, wrappings: number): FoundFormat | undefined {
  const text = written.replace(/^"(.*)"$/s, "$1");
  const decoded = decodedFormat(text, wrappings);
  const [first] = decodings(text);
  const looksEncoded =
    first?.decode === "hex" ? text.length >= 8 && /[a-f]|^0/i.test(text) : /=$/.test(text) && text.length % 4 === 0;
  if (decoded || !first || !looksEncoded) return decoded;
  const frame = binaryFrame(first.bytes, `The payload is ${first.decode} for`);
  const { text: question, answers } = frame.question as Question;
  return {
    options: { decode: first.decode },
    question: { text: `${question} Or is it to be stored as text?`, answers: [...answers, "formatter=auto"] },
  };
}

/** A field of a JSON object may hold the real payload, as network servers and cloud bridges send it. */
function embeddedFormat(object: DocumentObject): FoundFormat | undefined {
  const fields: { path: string; text: string }[] = [];
  let isDecoded = false;
  eachField(object, (path, key, node) => {
    isDecoded ||= path
      .split(".")
      .slice(0, -1)
      .map(wordsOf)
      .some((words) => DECODED_KEY.test(words));
    if (typeof node !== "string" || /[{}]/.test(path)) return;
    if (/^\s*(?:\[\s*)?\{\s*"/.test(node) && /json|object|value/i.test(key)) fields.unshift({ path, text: node });
    else if (ENCODED_KEY.test(wordsOf(key))) fields.push({ path, text: node });
  });
  for (const { path, text } of isDecoded ? [] : fields) {
    const documents = /^\s*[{[]/.test(text) ? attempt(() => decodeJson(new TextEncoder().encode(text))) : undefined;
    const inner = documents?.every((document) => !isScalar(document))
      ? { options: { formatter: "auto" } }
      : decodedFormat(text, 0);
    // These formats take no envelope.
    if (inner && !/^(?:senml|line)$/.test(inner.options.formatter ?? "")) {
      return { ...inner, options: { ...inner.options, decode_field: path } };
    }
    const [encoded] = decodings(text);
    const isWord = /^\p{L}[\p{Ll}_-]*$|^[\p{Lu}_]{2,7}$/u.test(text) || /^-?[1-9]\d{0,5}$|^0$/.test(text);
    if (!encoded || isWord || (encoded.decode === "base64" && text.length % 4 !== 0)) continue;
    if (hasOwnReadings(object)) {
      return {
        options: { formatter: "auto" },
        doubt: `${quoted(path)} looks like ${encoded.decode}, and is not decoded.`,
      };
    }
    const frame = binaryFrame(encoded.bytes, `${quoted(path)} is ${encoded.decode} for`);
    const { text: question, answers } = frame.question as Question;
    return {
      options: { decode_field: path, decode: encoded.decode },
      question: { text: `${question} Or is it to be stored as text?`, answers: [...answers, "formatter=auto"] },
    };
  }
  return undefined;
}

/** Whether the readings stand beside the raw bytes. A network server's envelope has only numbers about the link. */
function hasOwnReadings(object: DocumentObject): boolean {
  const keys: string[] = [];
  eachField(object, (_, key, node) => {
    const isReadings = Array.isArray(node)
      ? !node.every(isScalar) && !isReceptionList(node)
      : typeof node === "number" && !epochUnit(node);
    if (isReadings) keys.push(...(Array.isArray(node) ? [key, key] : [key]));
  });
  const words = keys.map(wordsOf).filter((words) => !/\b(?:port|id|seq\w*|size|len\w*)$/.test(words));
  return words.length > 1 && !words.some((words) => LINK_KEY.test(words));
}

function textFormat(bytes: Uint8Array, text: string): FoundFormat {
  const lines = text.split(/\r\n?|\n/, 20).filter((line) => line.trim() !== "" && !line.startsWith("#"));
  const pairs = attempt(() => decodeKv(bytes));
  const keys = pairs?.flatMap((record) => [...record.keys()]) ?? [];
  const hasPlainKeys = keys.length > 0 && keys.every((key) => /^[\p{L}_][^\s<>]*$/u.test(key));
  const isLine = lines.length > 0 && lines.every((line) => line.length < 10_000 && LINE.test(line.trim()));
  if (isLine && !hasPlainKeys) return lineFormat(lines);
  const values = pairs?.flatMap((record) => [...record.values()]) ?? [];
  const hasNumber = values.some((value) => typeof value !== "string" || /^[+-]?\d[\d.,]*\s*\D{0,6}$/.test(value));
  if (keys.length > 0 && keys.every((key) => /^[\p{L}_][^<>]*$/u.test(key)) && (hasNumber || keys.length > 1)) {
    return { options: { formatter: "kv" } };
  }
  const csv = text.startsWith("<") ? undefined : findCsv(text);
  if (csv) return csv;
  const numbers = text.match(/\d+(?:[.,:/-]\d+)*/g) ?? [];
  const isOneValue = lines.length <= 1 && !text.startsWith("<") && numbers.length <= 1;
  if (isOneValue || lines.every(isNumeric) || !/[\s=&;|,<]/.test(text)) return { options: { formatter: "auto" } };
  const question =
    "The payload is text in no format that is known. A plug-in can read it. Or is it to be stored as text?";
  return { options: {}, question: { text: question, answers: ["formatter=auto"] } };
}

function lineFormat(lines: readonly string[]): FoundFormat {
  const digits = lines.map((line) => / (\d+)(?:\.\d+)?\s*$/.exec(line)?.[1]?.length).find(Boolean);
  const unit = digits === undefined ? undefined : { 10: "s", 13: "ms", 16: "us", 19: "ns" }[digits];
  const doubt = "Line protocol is stored in tables, which need IoTDB 2.0.";
  if (digits === undefined || unit) return { options: { formatter: "line", ...(unit && { time_unit: unit }) }, doubt };
  const text = `The times have ${digits} digits, so they are not near today in any unit. Which is their unit?`;
  const answers = ["s", "ms", "us", "ns"].map((name) => `time_unit=${name}`);
  return { options: { formatter: "line" }, doubt, question: { text, answers } };
}

/** Nothing in a frame says where its fields are. The answers only show how a layout is written. */
function binaryFrame(bytes: Uint8Array, subject: string): FoundFormat {
  const { length } = bytes;
  const hex = `${bytes.subarray(0, 32).toHex()}${length > 32 ? "…" : ""}`;
  const whole = { 1: ["u8", "i8"], 2: ["i16be", "i16le"], 4: ["f32be", "f32le", "i32be"], 8: ["f64be", "f64le"] }[
    length
  ];
  const rest = length > 2 ? ",…" : "";
  const answers = (whole?.map((type) => `value:${type}`) ?? [`first:i16be${rest}`]).map((layout) => `layout=${layout}`);
  const text = `${subject} ${length} bytes of binary data (${hex}). Which fields are in them? See the device's manual.`;
  return { options: {}, question: { text, answers } };
}
