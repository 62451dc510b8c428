site_name: bulletswarm
site_description: A PyBullet testbed for robot swarm formations

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/validate.md
      - tutorials/train.md
      - tutorials/film.md
  - How-to guides:
      - how-to/files.md
      - how-to/checking.md
      - how-to/missions.md
      - how-to/rooms.md
      - how-to/navigate.md
      - how-to/comparing.md
      - how-to/margins.md
      - how-to/learning.md
      - how-to/multi-agent.md
      - how-to/viewer.md
      - how-to/video.md
      - how-to/replay.md
      - how-to/serve.md
      - how-to/hardware.md
      - how-to/add-a-law.md
      - how-to/add-a-robot.md
      - how-to/add-a-sensor.md
      - how-to/add-a-safety-filter.md
      - how-to/add-a-shape.md
      - how-to/add-a-task.md
      - how-to/add-a-package.md
      - how-to/developing.md
  - Concepts:
      - concepts/architecture.md
      - concepts/formations.md
      - concepts/theory.md
      - concepts/control.md
      - concepts/sensing.md
      - concepts/robots.md
      - concepts/defaults.md
      - concepts/verdicts.md
      - concepts/glossary.md
  - Results:
      - results/validation.md
      - results/navigation.md
      - results/margins.md
      - results/real-flights.md
      - results/paper.md
      - results/equal-effort.md
      - results/benchmark.md
      - results/performance.md
  - Reference:
      - reference/commands.md
      - reference/scenarios.md
      - reference/python.md
      - reference/records.md
      - reference/limits.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: |
  /generator/
  /hooks/
hooks:
  - docs/hooks/offline.py
  - docs/hooks/subscripts.py

theme:
  name: material
  font: false # the reader's own fonts, so that no page fetches any
  icon:
    logo: material/quadcopter
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: indigo
      toggle: { icon: material/weather-night, name: Switch to dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: indigo
      toggle: { icon: material/weather-sunny, name: Switch to light }
extra_css:
  - assets/manual.css

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on GitHub, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - offline
