// A formula that KaTeX cannot read stays as it was written, and is reported on the console.
for (const element of document.querySelectorAll(".maths")) {
  try {
    const displayMode = element.classList.contains("display");
    element.innerHTML = katex.renderToString(element.textContent, { displayMode, strict: "ignore" });
  } catch (error) {
    console.error(error.message);
  }
}
