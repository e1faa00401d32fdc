version: v2
lint:
  use:
    - STANDARD
    - COMMENTS
  except:
    # The package is howfar.v1, but the folder is howfar_proto/v1: `howfar` is the Python library.
    - PACKAGE_DIRECTORY_MATCH
breaking:
  use:
    - FILE
