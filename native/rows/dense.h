// Products with a block of the user's dense rows. BLAS spends longer on starting a short row than on the row.
// The entries of each row, or those of each column, must follow each other.
#pragma once

#include "core/arrays.h"

namespace lpmodel::dense {

// out = AᵀDA, or AᵀA if d is empty. Rows of zero weight are not read.
void gram(UserMatrix A, ConstValues d, Rows out);
// out = A·x, for contiguous rows.
void times(ConstRows A, ConstValues x, Values out);
// out = Aᵀy, for contiguous rows.
void transposed_times(ConstRows A, ConstValues y, Values out);

// What the certificate needs: |A|·x_size; Aᵀy, with an error of a few roundings; and |A|ᵀ|y|.
struct Audit {
    Values row_sizes, product, column_sizes;
};

void audit(UserMatrix A, ConstValues x_size, ConstValues y, Audit out);

} // namespace lpmodel::dense
