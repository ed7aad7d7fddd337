"""Identifiers for a generated header, which must compile as C and as C++ beside any standard header."""

import itertools
import re
from collections.abc import Callable

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await co_return co_yield compl
    concept const const_cast consteval constexpr constinit continue contract_assert decltype default delete do double
    dynamic_cast else enum explicit export extern false float for friend goto if inline int long mutable namespace new
    noexcept not not_eq nullptr operator or or_eq private protected public register reinterpret_cast requires restrict
    return short signed sizeof static static_assert static_cast struct switch template this thread_local throw true try
    typedef typeid typename typeof typeof_unqual union unsigned using virtual void volatile while xor xor_eq
    _Accum _Alignas _Alignof _Atomic _BitInt _Bool _Complex _Countof _Fract _Generic _Imaginary _Noreturn _Pragma _Sat
    _Static_assert _Thread_local
"""
_MACROS = """
    BIG_ENDIAN BUFSIZ BYTE_ORDER CHAR_BIT CLOCKS_PER_SEC DECIMAL_DIG EDOM EILSEQ EOF ERANGE EXIT_FAILURE EXIT_SUCCESS
    FILENAME_MAX FOPEN_MAX HUGE_VAL HUGE_VALF HUGE_VALL I INFINITY LITTLE_ENDIAN NAN NULL SEEK_CUR SEEK_END SEEK_SET
    TIME_UTC TMP_MAX WEOF complex errno i386 imaginary linux math_errhandling noreturn stderr stdin stdout unix
"""
_MACRO_FAMILIES = re.compile(
    r"""__\w* | _[A-Z][A-Z0-9_]{2,} | _(Float|Decimal)\d+x? | GYROSTAT_\w* | (FLT|L?DBL)_[A-Z0-9_]+
    | M_(E|LOG2E|LOG10E|LN2|LN10|PI|PI_2|PI_4|1_PI|2_PI|2_SQRTPI|SQRT2|SQRT1_2)
    | (U?INT(_LEAST|_FAST)?\d*|U?INT(PTR|MAX)|[SUW]?CHAR|U?SHRT|U?L?LONG|S?SIZE|PTRDIFF|SIG_ATOMIC|WINT|RAND)
      _(MIN|MAX|WIDTH)""",
    re.VERBOSE,
)
# What stands before `_t` in the types of ISO C, of POSIX, and of the usual C libraries.
_TYPES = """
    blkcnt blksize caddr cc char8 char16 char32 clock clockid cnd constraint_handler cpu_set daddr dev div double errno
    error femode fenv fexcept float fpos fpregset fsblkcnt fsfilcnt fsid gid greg gregset id idtype imaxdiv ino key
    ldiv lldiv locale loff max_align mbstate mcontext mode mtx nfds nlink nullptr off off64 pid ptrdiff quad register
    rlim rsize sa_family sbintime sig sig_atomic sigevent sighandler siginfo sigset sigval size socklen speed ssize
    stack suseconds tcflag thrd thrd_start time timer tss tss_dtor u_quad ucontext uid useconds wchar wctrans wctype
    wint
"""
_TYPE_FAMILIES = re.compile(r"__\w*|(atomic_)?(u_?)?int((_least|_fast)?\d+|ptr|max)|pthread\w*")
_KEYWORD_TYPES = "auto break case char const default int long short signed"  # released headers number these too

_NO_MEMBER = frozenset([*_KEYWORDS.split(), *_MACROS.split()])
_NO_TYPE = frozenset(_TYPES.split())


def spelled(text: str) -> str:
    """The text with an underscore for each character that an identifier cannot have, and before a first digit."""
    return re.sub(r"\W|^(?=\d)", "_", text, flags=re.ASCII)


def member_name(text: str, taken: set[str]) -> str:
    """A name for a member of a struct, which is added to those that are `taken`."""
    return _free_name(spelled(text), taken, _is_reserved_for_members)


def struct_name(text: str, taken: set[str]) -> str:
    """A name for a struct, without its `_t`, which is added to those that are `taken`."""
    return _free_name(spelled(text), taken, lambda name: _is_standard_type(name) or name in _KEYWORD_TYPES.split())


def _is_standard_type(stem: str) -> bool:
    return stem in _NO_TYPE or bool(_TYPE_FAMILIES.fullmatch(stem))


def _is_reserved_for_members(name: str) -> bool:
    if name in _NO_MEMBER or _MACRO_FAMILIES.fullmatch(name):
        return True
    return name.endswith("_t") and _is_standard_type(name.removesuffix("_t"))  # in C++ it would hide that type


def _free_name(wanted: str, taken: set[str], is_reserved: Callable[[str], bool]) -> str:
    """The wanted name, or else that name with the first free number from 2."""
    name = wanted
    if name in taken or is_reserved(name):
        if is_reserved(f"{wanted}_2"):  # as for M_PI, or for any name that starts like __LINE__
            wanted = f"user_{wanted.strip('_')}"
        numbered = (f"{wanted}_{number}" for number in itertools.count(2))
        name = next(one for one in numbered if one not in taken)
    taken.add(name)
    return name
