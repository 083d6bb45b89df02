"""python -m docsite build | serve | readme"""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from docsite.project import BuildError, Project
from docsite.readme import write_readme
from docsite.site import build, server


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m docsite")
    parser.add_argument("task", choices=["build", "serve", "readme"])
    parser.add_argument("--port", type=int, default=8000, help="where to serve, on 127.0.0.1")
    options = parser.parse_args()
    project = Project.read(Path(__file__).parents[1])
    if options.task == "readme":
        write_readme(project)
        return 0

    problems = build(project, project.output)
    for problem in problems:
        print(problem, file=sys.stderr)
    print(f"The site is in {project.output.name}/. Problems: {len(problems) or 'none'}.")
    if options.task == "serve":
        with server(project.output, options.port) as running, suppress(KeyboardInterrupt):
            print(f"Serving http://127.0.0.1:{running.server_port}/ until Ctrl-C.", flush=True)
            running.serve_forever()
    return 1 if problems else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BuildError as error:
        sys.exit(str(error))
