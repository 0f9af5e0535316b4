/* All kernels, written once for vectors of any width. The file that includes this one defines:
 *
 *   LANES                  the floats in a vector
 *   KERNEL(name)           the name under which a kernel is exported
 *   ROUGH_INVERSE_ROOT(x)  1 / sqrt(x) to 11 bits, if an instruction gives that
 *   POSITIVE_LANES(x)      a bit for each lane above 0, likewise
 *
 * A kernel takes one struct of arguments. operators.py lists the same arguments in the same order
 * with their axes, and has checked their types and shapes. A kernel checks the values that it uses
 * as indices, and returns a `status`.
 */

#include "combining.h"
#include "moments.h"
#include "spelling.h"
#include "summaries.h"
#include "waves.h"
#include "weighing.h"
