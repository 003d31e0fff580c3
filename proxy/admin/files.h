/* The dashboard's files, which the assembler copies into the program. */
#pragma once

#include "store/base/slice.h"

typedef struct {
    slice_t type, content;
} file_t;

bool files_find(slice_t path, file_t *file);
