# Writes OUTPUT, the man page of PROGRAM, from the program's own --help and that of each command, so the two agree.
get_filename_component(name "${PROGRAM}" NAME)

function(add_help heading)
  execute_process(COMMAND "${PROGRAM}" ${ARGN} --help OUTPUT_VARIABLE help COMMAND_ERROR_IS_FATAL ANY)
  string(REPLACE "-" "\\-" escaped "${help}")
  file(APPEND "${OUTPUT}" "${heading}\n.nf\n${escaped}.fi\n")
  set(help "${help}" PARENT_SCOPE)
endfunction()

file(WRITE "${OUTPUT}" ".TH ${name} 1 \"\" \"Holdfast ${VERSION}\"\n.SH NAME\n${name} \\- backups that prove they restore\n")
add_help(".SH DESCRIPTION")
string(REGEX MATCHALL "\n  [a-z][-a-z]+ " commands "${help}")
foreach(command IN LISTS commands)
  string(STRIP "${command}" command)
  add_help(".SS ${command}" ${command})
endforeach()
file(APPEND "${OUTPUT}" ".SH SEE ALSO\nThe manual, under share/doc/holdfast.\n")
