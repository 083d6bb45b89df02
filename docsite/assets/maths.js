// A formula that KaTeX cannot read stays as it was written, and is reported on the console.
for (const element of document.querySelectorAll(".maths")) {
  try {
    const displayMode = element.classList.contains("display");
    element.innerHTML = katex.renderToString(element.textContent, { displayMode, strict: "ignore" });
  } catch (error) {
    console.error(error.message);
    continue;
  }
  // A line must not break between a formula and the punctuation that follows it.
  const punctuation = element.nextSibling?.nodeValue?.match(/^[,.;:)]+/)?.[0];
  if (punctuation && !element.classList.contains("display")) {
    element.querySelector(".katex-html").lastElementChild?.append(punctuation);
    element.nextSibling.deleteData(0, punctuation.length);
  }
}
