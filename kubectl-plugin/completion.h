// kubectl runs kubectl_complete-holdfast with the words so far, and reads the candidates and then a directive.
#pragma once

#include "kubectl-plugin/command.h"

void complete(const Command *const *commands, int argc, char **argv); // `commands` ends with a NULL
