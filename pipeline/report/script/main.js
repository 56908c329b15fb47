// Runs the other scripts. An open frame holds back the page's `load` until they have drawn, so that
// a browser which prints on `load` prints the figures.
"use strict";
const holder = document.body.appendChild(
  Object.assign(document.createElement("iframe"), { hidden: true }),
);
holder.contentDocument.open();
(async () => {
  // The other scripts stand here.
})().finally(() => {
  holder.contentDocument.close();
  holder.remove();
});
