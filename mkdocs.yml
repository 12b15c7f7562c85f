site_name: modewatch
site_description: Mode detection, state estimation and alarms for fleets of switched machinery
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: /site/
hooks: [docs/site/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The theme would fetch its fonts from another host.
  icon: {logo: material/chart-timeline}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      toggle: {icon: material/weather-night, name: Use dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: {icon: material/weather-sunny, name: Use light colours}

extra_css: [site.css]

extra:
  generator: false

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3, slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - {name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format ""}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [schemas, estimators, services]
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            filters: ["!^_"]

# One page a line. index.md is README.md, and commands.md is made from the program's own help.
nav:
  - Start:
      - Overview: index.md
      - Concepts: concepts.md
      - Demo: demo.md
      - Tutorial: tutorial.md
      - A new fault: lifecycle.md
      - Worked examples:
          - examples/learn.md
          - examples/own-model.md
          - examples/tune-an-alarm.md
  - Guide:
      - Work with recordings:
          - recordings.md
          - times.md
          - fleets-in-a-file.md
          - label-ranges.md
          - fit.md
          - calibration.md
          - teach.md
          - replay.md
          - fleet-replay.md
          - compare.md
          - python.md
      - Bring your own model:
          - model-file.md
          - models-from-code.md
          - check.md
          - diagnosis.md
          - refine.md
      - Watch a fleet:
          - fleet-file.md
          - alarms.md
          - watched.md
          - alertmanager.md
          - live-page.md
          - history.md
          - actions.md
          - labels.md
          - dashboards.md
      - Connect:
          - bridge.md
          - sparkplug.md
          - telegraf.md
          - timing.md
  - Estimators:
      - Which estimator?: estimators/README.md
      - estimators/bank.md
      - estimators/set-membership.md
      - The five papers:
          - estimators/est-det.md
          - estimators/super-twisting.md
          - estimators/algebraic.md
          - estimators/hybrid.md
          - estimators/zonotope.md
          - estimators/look-back.md
      - own-estimator.md
  - Operate:
      - worker.md
      - deploy.md
      - delivery.md
      - state.md
      - swap.md
      - upgrading.md
      - security.md
      - speed.md
      - sizing.md
  - Reference:
      - commands.md
      - reference.md
      - messages.md
      - api.md
      - metrics.md
      - limits.md
      - glossary.md
      - development.md
