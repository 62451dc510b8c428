"""Rewrites the generated parts of docs/reference. Run it as `python -m docs.generator`."""

from docs.generator.pages import PAGES, regenerated

for page in PAGES:
    text = regenerated(page)
    if text != page.read_text("utf-8"):
        page.write_text(text, "utf-8", newline="\n")
        print(f"Rewrote {page.name}")
