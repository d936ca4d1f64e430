# Writes OUTPUT, a C file that defines SYMBOL as the text of INPUTS ("|" between the paths) with SEPARATOR after each.
string(REPLACE "|" ";" inputs "${INPUTS}")
string(HEX "\n${SEPARATOR}\n" separator)
foreach(input IN LISTS inputs)
  file(READ "${input}" content HEX)
  string(APPEND bytes "${content}${separator}")
endforeach()
string(REGEX REPLACE "(..)" "'\\\\x\\1'," bytes "${bytes}")
file(WRITE "${OUTPUT}" "extern const char ${SYMBOL}[];\nconst char ${SYMBOL}[] = {${bytes}0};\n")
