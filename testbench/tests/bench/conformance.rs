//! Each runnable case of ISO 15118-5, against the connector on virtual time.

use testbench::{Case, Suite, Verdict};

use crate::run_where_it_applies;

fn passes(name: &str) {
    let case = Case::named(name).unwrap();
    for outcome in run_where_it_applies(case) {
        assert_eq!(outcome.verdict, Verdict::Pass, "{outcome}");
    }
}

macro_rules! cases {
    ($($name:ident)*) => {
        const NAMES: &[&str] = &[$(stringify!($name)),*];
        $(
            #[test]
            #[allow(non_snake_case, reason = "the standard's name")]
            fn $name() {
                passes(stringify!($name));
            }
        )*
    };
}

#[test]
fn all_but_the_six_about_the_oscillator_are_tests() {
    let cases = Suite::Conformance.cases();
    let others: Vec<_> = cases.iter().filter(|case| !NAMES.contains(&case.name())).collect();
    assert_eq!((cases.len(), NAMES.len(), others.len()), (102, 96, 6));
    for case in others {
        assert!(case.run_connector(&slac::Config::default()).unwrap().reason.contains("oscillator"));
    }
}

cases! {
    TC_SECC_AC_VTB_CmSlacParm_001
    TC_SECC_AC_VTB_CmSlacParm_002
    TC_SECC_AC_VTB_CmSlacParm_003
    TC_SECC_AC_VTB_CmSlacParm_004
    TC_SECC_CMN_VTB_CmSlacParm_001
    TC_SECC_CMN_VTB_CmSlacParm_002
    TC_SECC_CMN_VTB_CmSlacParm_003
    TC_SECC_CMN_VTB_CmSlacParm_004
    TC_SECC_CMN_VTB_CmSlacParm_005
    TC_SECC_CMN_VTB_CmSlacParm_006
    TC_SECC_CMN_VTB_CmSlacParm_007
    TC_SECC_CMN_VTB_CmSlacParm_008
    TC_SECC_CMN_VTB_CmSlacParm_009
    TC_SECC_CMN_VTB_AttenuationCharacterization_001
    TC_SECC_CMN_VTB_AttenuationCharacterization_002
    TC_SECC_CMN_VTB_AttenuationCharacterization_003
    TC_SECC_CMN_VTB_AttenuationCharacterization_004
    TC_SECC_CMN_VTB_AttenuationCharacterization_005
    TC_SECC_CMN_VTB_AttenuationCharacterization_006
    TC_SECC_CMN_VTB_AttenuationCharacterization_007
    TC_SECC_CMN_VTB_AttenuationCharacterization_008
    TC_SECC_CMN_VTB_AttenuationCharacterization_009
    TC_SECC_CMN_VTB_AttenuationCharacterization_010
    TC_SECC_CMN_VTB_AttenuationCharacterization_011
    TC_SECC_CMN_VTB_AttenuationCharacterization_012
    TC_SECC_CMN_VTB_AttenuationCharacterization_013
    TC_SECC_CMN_VTB_AttenuationCharacterization_014
    TC_SECC_CMN_VTB_AttenuationCharacterization_015
    TC_SECC_CMN_VTB_AttenuationCharacterization_016
    TC_SECC_CMN_VTB_AttenuationCharacterization_017
    TC_SECC_CMN_VTB_AttenuationCharacterization_018
    TC_SECC_CMN_VTB_AttenuationCharacterization_019
    TC_SECC_CMN_VTB_AttenuationCharacterization_020
    TC_SECC_CMN_VTB_CmValidate_001
    TC_SECC_CMN_VTB_CmValidate_002
    TC_SECC_CMN_VTB_CmValidate_003
    TC_SECC_CMN_VTB_CmValidate_004
    TC_SECC_CMN_VTB_CmValidate_005
    TC_SECC_CMN_VTB_CmValidate_006
    TC_SECC_CMN_VTB_CmValidate_007
    TC_SECC_CMN_VTB_CmValidate_008
    TC_SECC_CMN_VTB_CmValidate_009
    TC_SECC_CMN_VTB_CmValidate_010
    TC_SECC_CMN_VTB_CmValidate_011
    TC_SECC_CMN_VTB_CmValidate_012
    TC_SECC_CMN_VTB_CmValidate_013
    TC_SECC_CMN_VTB_CmSlacMatch_001
    TC_SECC_CMN_VTB_CmSlacMatch_002
    TC_SECC_CMN_VTB_CmSlacMatch_003
    TC_SECC_CMN_VTB_CmSlacMatch_004
    TC_SECC_CMN_VTB_CmSlacMatch_005
    TC_SECC_CMN_VTB_CmSlacMatch_006
    TC_SECC_CMN_VTB_CmSlacMatch_007
    TC_SECC_CMN_VTB_CmSlacMatch_008
    TC_SECC_CMN_VTB_CmSlacMatch_009
    TC_SECC_CMN_VTB_CmSlacMatch_010
    TC_SECC_CMN_VTB_CmSlacMatch_011
    TC_SECC_CMN_VTB_CmSlacMatch_012
    TC_SECC_CMN_VTB_CmSlacMatch_013
    TC_SECC_CMN_VTB_CmSlacMatch_014
    TC_SECC_CMN_VTB_CmSlacMatch_015
    TC_SECC_CMN_VTB_CmSlacMatch_016
    TC_SECC_CMN_VTB_CmSlacMatch_017
    TC_SECC_CMN_VTB_CmSlacMatch_018
    TC_SECC_CMN_VTB_CmSlacMatch_019
    TC_SECC_CMN_VTB_CmSlacMatch_020
    TC_SECC_CMN_VTB_CmSlacMatch_021
    TC_SECC_CMN_VTB_CmSlacMatch_022
    TC_SECC_CMN_VTB_CmSlacMatch_023
    TC_SECC_CMN_VTB_CmSlacMatch_024
    TC_SECC_AC_VTB_PLCLinkStatus_002
    TC_SECC_AC_VTB_PLCLinkStatus_003
    TC_SECC_AC_VTB_PLCLinkStatus_004
    TC_SECC_AC_VTB_PLCLinkStatus_005
    TC_SECC_AC_VTB_PLCLinkStatus_006
    TC_SECC_AC_VTB_PLCLinkStatus_007
    TC_SECC_AC_VTB_PLCLinkStatus_008
    TC_SECC_AC_VTB_PLCLinkStatus_011
    TC_SECC_CMN_VTB_PLCLinkStatus_001
    TC_SECC_CMN_VTB_PLCLinkStatus_002
    TC_SECC_CMN_VTB_PLCLinkStatus_003
    TC_SECC_CMN_VTB_PLCLinkStatus_004
    TC_SECC_CMN_VTB_PLCLinkStatus_005
    TC_SECC_DC_VTB_PLCLinkStatus_001
    TC_SECC_DC_VTB_PLCLinkStatus_002
    TC_SECC_DC_VTB_PLCLinkStatus_003
    TC_SECC_DC_VTB_PLCLinkStatus_004
    TC_SECC_DC_VTB_PLCLinkStatus_005
    TC_SECC_CMN_VTB_CmAmpMap_001
    TC_SECC_CMN_VTB_CmAmpMap_002
    TC_SECC_CMN_VTB_CmAmpMap_003
    TC_SECC_CMN_VTB_CmAmpMap_004
    TC_SECC_CMN_VTB_CmAmpMap_005
    TC_SECC_CMN_VTB_CmAmpMap_006
    TC_SECC_CMN_VTB_CmAmpMap_007
    TC_SECC_CMN_VTB_CmAmpMap_008
}
