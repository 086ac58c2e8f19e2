"""The child process: `python -m gnn.worker JOB FOLDER` answers the request in that folder."""

import os
import shutil
import sys
import threading
from pathlib import Path

from gnn.child import FAILURE, REPLY, REQUEST
from gnn.errors import GnnError
from gnn.inputs import Graph, Roots
from gnn.weights import Weights, load_weights, nest, save_weights, unnest

# The jobs import PyTorch themselves, so that the parent is already watched during those seconds
# and a broken installation is reported like any other failure.


def main(job: str, folder: Path) -> None:
    threading.Thread(target=_exit_with_parent, args=[folder], daemon=True).start()
    try:
        request = load_weights(folder / REQUEST)
        graph, roots = Graph(**unnest("graph", request)), Roots(**unnest("roots", request))
        reply = {"fit": _fit, "apply": _apply}[job](graph, roots, request)
        save_weights(reply, folder / REPLY)
    except Exception as error:
        cause = str(error) if isinstance(error, GnnError) else f"{type(error).__name__}: {error}"
        (folder / FAILURE).write_text(cause, encoding="utf-8")
        raise


def _fit(graph: Graph, roots: Roots, request: Weights) -> Weights:
    from gnn.training import train_networks

    encoder, classifiers = train_networks(
        graph, roots, request["fraud"], list(request["subsets"]), int(request["seed"])
    )
    reply = nest("encoder", encoder)
    for i, classifier in enumerate(classifiers):
        reply |= nest(f"classifier{i}", classifier)
    return reply


def _apply(graph: Graph, roots: Roots, request: Weights) -> Weights:
    from gnn.inference import apply_networks

    classifiers = [unnest(f"classifier{i}", request) for i in range(int(request["classifiers"]))]
    embeddings, logits = apply_networks(graph, roots, unnest("encoder", request), classifiers)
    return {"embeddings": embeddings, "logits": logits}


def _exit_with_parent(folder: Path) -> None:
    """Wait for the parent's end of our standard input to close, then clean up in its place."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
