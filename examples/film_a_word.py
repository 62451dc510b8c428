"""Fly quadrotors into a word, save the record, and film it."""

import bulletswarm as bs

run = bs.simulate({"formation": {"text": "HI", "count": 18}, "duration": 8.0})
folder = run.save("runs/word", overwrite=True)
run.render(folder / "word.gif", size=(480, 270), fps=10, camera="fixed", overwrite=True)
print(f"error: {run.summary['final_error']:.4f} m; see {folder}")
