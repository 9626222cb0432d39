site_name: otsm-torch
strict: true
use_directory_urls: false  # So that the site opens from a folder, with no server.
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
extra_css: [site.css]
exclude_docs: "*.py"
nav:
  - Overview: index.md
  - tutorial.md
  - How to:
      - how-to/make-a-figure.md
      - how-to/use-my-own-channel.md
      - how-to/estimate-the-channel.md
      - how-to/survive-interference.md
      - how-to/meet-a-spectral-mask.md
      - how-to/learn-a-filter.md
      - how-to/tune-the-rivals.md
      - how-to/reproduce-a-paper.md
      - how-to/send-over-a-radio.md
      - how-to/add-a-code-or-antennas.md
      - how-to/plug-in-my-own-idea.md
      - how-to/add-a-step-to-ep.md
      - how-to/write-a-receiver.md
  - Model:
      - Conventions: model.md
      - model/frame.md
      - model/pulses.md
      - model/channel.md
      - model/hardware.md
      - model/pilots.md
      - model/receiver.md
      - model/detectors.md
      - model/stream.md
      - model/synchronisation.md
      - model/counting-errors.md
  - Results: [results.md, receivers.md, paper.md, performance.md]
  - Reference: [commands.md, files.md, reference.md, sionna-and-matlab.md, architecture.md]
hooks: [docs/hooks.py]
markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false}
            extensions: [docs/hooks.py:Examples]
