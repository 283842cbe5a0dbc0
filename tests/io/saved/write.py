"""Save a file of each estimator that has none yet in the current format, with its results.

Existing files stand for what users have saved, and are never rewritten.
"""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from saved_models import MODELS, fitted, results

from sklearn_seq.io import save
from sklearn_seq.io._saving.migrations import FORMAT_VERSION

if __name__ == "__main__":
    folder = Path(__file__).with_name(f"version-{FORMAT_VERSION}")
    folder.mkdir(exist_ok=True)
    for name in MODELS:
        if not (path := folder / f"{name}.sks").exists():
            model = fitted(name)
            save(model, path)
            path.with_suffix(".json").write_text(json.dumps(results(name, model)) + "\n")
