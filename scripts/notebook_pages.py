"""A hook for MkDocs: show each notebook in docs/ as a page, with its stored outputs and nothing from the network."""

import json
from typing import Any

from mkdocs.structure.files import File, Files


class NotebookFile(File):
    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: Any) -> Files:
    for file in [file for file in files if file.src_uri.endswith(".ipynb")]:
        files.remove(file)
        files.append(NotebookFile(file.src_uri, file.src_dir, file.dest_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return as_markdown(json.loads(markdown)) if isinstance(page.file, NotebookFile) else markdown


def as_markdown(notebook: dict[str, Any]) -> str:
    parts = []
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        parts += map(_output, cell.get("outputs", ()))
    return "\n\n".join(parts)


def _output(output: dict[str, Any]) -> str:
    data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
    if "image/png" in data:
        return f'<p><img alt="The plot of the code above" src="data:image/png;base64,{data["image/png"].strip()}"></p>'
    if "text/html" in data:
        return f"<div>{data['text/html']}</div>"
    return f"```text\n{data.get('text/plain', ''.join(output.get('text', ''))).rstrip()}\n```"
