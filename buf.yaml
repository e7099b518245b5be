version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
breaking:
  use:
    - FILE
  except:
    # 0.1.0 has no go_package, and this rule would count giving it one as a break.
    - FILE_SAME_GO_PACKAGE
  ignore:
    # What the members of a cluster say to each other is not public.
    - proto/phiwatch/peer
