import uplot from "uplot/dist/uPlot.iife.min.js" with { type: "text" };
import uplotStyle from "uplot/dist/uPlot.min.css" with { type: "text" };
import api from "./page/api.js" with { type: "text" };
import builder from "./page/builder.js" with { type: "text" };
import chart from "./page/chart.js" with { type: "text" };
import dom from "./page/dom.js" with { type: "text" };
import icon from "./page/icon.svg" with { type: "text" };
import page from "./page/index.html" with { type: "text" };
import main from "./page/main.js" with { type: "text" };
import rejects from "./page/rejects.js" with { type: "text" };
import style from "./page/style.css" with { type: "text" };
import tables from "./page/tables.css" with { type: "text" };
import theme from "./page/theme.css" with { type: "text" };
import topic from "./page/topic.js" with { type: "text" };
import topicsStyle from "./page/topics.css" with { type: "text" };
import tree from "./page/tree.js" with { type: "text" };

const SCRIPTS = { uplot, main, api, builder, chart, dom, rejects, topic, tree };

/** The page's files by path. Imported as text, they are inside the binary and need no build step elsewhere. */
export const ASSETS: ReadonlyMap<string, { readonly type: string; readonly text: string }> = new Map([
  ["/", { type: "text/html", text: page }],
  ["/icon.svg", { type: "image/svg+xml", text: icon }],
  ["/style.css", { type: "text/css", text: uplotStyle + theme + tables + style + topicsStyle }],
  ...Object.entries(SCRIPTS).map(([name, text]) => [`/${name}.js`, { type: "text/javascript", text }] as const),
]);
