site_name: v2x-gym
site_description: A reinforcement-learning benchmark for vehicular edge computing
site_dir: build/site
use_directory_urls: false
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
not_in_nav: source/*
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [style.css]

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "^__getitem__"]
            docstring_options: {returns_named_value: false, returns_multiple_items: false}

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

nav:
  - Getting started:
      - Overview: index.md
      - tutorials/1-an-episode.md
      - tutorials/2-train-ppo.md
      - tutorials/3-your-own-problem.md
      - tutorials/4-queues-and-figures.md
      - start/choosing.md
      - start/questions.md
  - Guides:
      - guides/training.md
      - guides/trainers.md
      - guides/own-agent.md
      - guides/comparing.md
      - guides/figures.md
      - guides/debugging.md
      - guides/looking-ahead.md
      - guides/own-problem.md
      - guides/own-data.md
  - Model and environments:
      - model/problem.md
      - model/online.md
      - model/road.md
      - model/vehicles.md
      - model/solvers.md
      - Environments:
          - environments/v2xmec.md
          - environments/vehicles.md
      - results.md
      - model/paper.md
  - Reference:
      - reference/api.md
      - reference/command.md
      - reference/policies.md
      - reference/scenarios.md
      - reference/observations.md
      - reference/files.md
      - reference/traces.md
      - reference/workloads.md
      - reference/speed.md
      - reference/glossary.md
      - reference/older.md
      - reference/architecture.md
      - changelog.md
      - contributing.md
