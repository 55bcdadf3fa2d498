//! The table of message types. Each family's layouts have a file of their own.

pub(crate) mod certificate;
pub(crate) mod encrypted;
pub(crate) mod key;
pub(crate) mod lumissil;
pub(crate) mod matching;
pub(crate) mod parm;
pub(crate) mod qualcomm;
pub(crate) mod qualcomm_keys;
pub(crate) mod qualcomm_network;
pub(crate) mod secured;
pub(crate) mod sounding;
pub(crate) mod station;
pub(crate) mod user_data;
pub(crate) mod vertexcom;

use crate::wire::{Fault, Reader, Writer};
use crate::{DecodeError, Fragment, MmType, Mmv, SecretBytes};

const QUALCOMM_OUI: [u8; 3] = [0x00, 0xB0, 0x52];
const LUMISSIL_OUI: [u8; 3] = [0x00, 0x16, 0xE8];
const VERTEXCOM_OUI: [u8; 3] = [0x00, 0x13, 0xD7];

// Vertexcom's types have no place in the table, where each number stands once.
const VERTEXCOM_VERSION_REQ: MmType = MmType(0xA000);
const VERTEXCOM_VERSION_CNF: MmType = MmType(0xA001);
const VERTEXCOM_RESET_REQ: MmType = MmType(0xA008);

/// A message of a type that this crate has no layout for, or of another vendor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Unknown {
    /// The message's type.
    pub mmtype: MmType,
    /// All that follows the header, with any OUI and padding.
    pub body: SecretBytes,
}

/// What stands between the header and a message's own fields.
#[derive(Clone, Copy)]
enum Prefix {
    Nothing,
    /// Application type 0 and security type 0.
    PlainSlac,
    Qualcomm,
    /// Some Qualcomm firmware leaves the OUI of its attenuation reports zero.
    QualcommOrZero,
    Lumissil,
}

impl Prefix {
    fn bytes(self) -> &'static [u8] {
        match self {
            Self::Nothing => &[],
            Self::PlainSlac => &[0, 0],
            Self::Qualcomm | Self::QualcommOrZero => &QUALCOMM_OUI,
            Self::Lumissil => &LUMISSIL_OUI,
        }
    }

    fn skip(self, r: &mut Reader<'_>) -> Result<(), Fault> {
        match (self, r.take(self.bytes().len())?) {
            (Self::QualcommOrZero, [0, 0, 0]) => Ok(()),
            (_, found) if found == self.bytes() => Ok(()),
            _ => Err(Fault::Foreign),
        }
    }
}

macro_rules! messages {
    (
        with_fields { $($name:ident, $constant:ident = $number:literal, $text:literal, $prefix:ident;)* }
        empty { $($e_name:ident, $e_constant:ident = $e_number:literal, $e_text:literal, $e_prefix:ident;)* }
    ) => {
        /// The content of a frame. Each struct converts into its variant with `into()`.
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Message {
            $(#[doc = $text] $name(crate::$name),)*
            $(#[doc = $e_text] $e_name,)*
            /// Vertexcom's VS_GET_VERSION.REQ.
            VertexcomVersionReq,
            /// Vertexcom's VS_GET_VERSION.CNF.
            VertexcomVersionCnf(crate::VertexcomVersionCnf),
            /// Vertexcom's VS_RESET.REQ.
            VertexcomResetReq,
            /// A SLAC message with security type 1, whose fields are inside a CMS object.
            Secured(crate::Secured),
            /// Part of a longer message.
            Fragment(Fragment),
            /// Any other message. A later release may decode it.
            Unknown(Unknown),
        }

        impl MmType {
            $(#[doc = $text] pub const $constant: Self = Self($number);)*
            $(#[doc = $e_text] pub const $e_constant: Self = Self($e_number);)*

            pub(crate) fn decoded_name(self) -> Option<&'static str> {
                match self.0 {
                    $($number => Some($text),)*
                    $($e_number => Some($e_text),)*
                    _ => None,
                }
            }
        }

        $(impl From<crate::$name> for Message {
            fn from(body: crate::$name) -> Self {
                Self::$name(body)
            }
        })*

        impl Message {
            /// The type under which the message is sent.
            pub fn mmtype(&self) -> MmType {
                match self {
                    $(Self::$name(_) => MmType::$constant,)*
                    $(Self::$e_name => MmType::$e_constant,)*
                    Self::VertexcomVersionReq => VERTEXCOM_VERSION_REQ,
                    Self::VertexcomVersionCnf(_) => VERTEXCOM_VERSION_CNF,
                    Self::VertexcomResetReq => VERTEXCOM_RESET_REQ,
                    Self::Secured(secured) => secured.kind.mmtype(),
                    Self::Fragment(Fragment { mmtype, .. }) | Self::Unknown(Unknown { mmtype, .. }) => *mmtype,
                }
            }

            fn read(mmtype: MmType, r: &mut Reader<'_>) -> Result<Self, Fault> {
                match mmtype.0 {
                    $($number => Prefix::$prefix.skip(r).and_then(|()| r.get()).map(Self::$name),)*
                    $($e_number => Prefix::$e_prefix.skip(r).map(|()| Self::$e_name),)*
                    _ => Err(Fault::Foreign),
                }
            }

            pub(crate) fn write(&self, w: &mut Writer) {
                match self {
                    $(Self::$name(body) => w.bytes(Prefix::$prefix.bytes()).put(body),)*
                    $(Self::$e_name => w.bytes(Prefix::$e_prefix.bytes()),)*
                    Self::VertexcomVersionReq | Self::VertexcomResetReq => w.bytes(&VERTEXCOM_OUI),
                    Self::VertexcomVersionCnf(body) => w.bytes(&VERTEXCOM_OUI).put(body),
                    Self::Secured(secured) => secured.write(w),
                    Self::Fragment(Fragment { data: body, .. }) | Self::Unknown(Unknown { body, .. }) => w.bytes(body),
                };
            }
        }
    };
}

messages! {
    with_fields {
        UnassociatedStaInd, UNASSOCIATED_STA_IND = 0x6002, "CM_UNASSOCIATED_STA.IND", Nothing;
        EncryptedPayloadInd, ENCRYPTED_PAYLOAD_IND = 0x6006, "CM_ENCRYPTED_PAYLOAD.IND", Nothing;
        EncryptedPayloadRsp, ENCRYPTED_PAYLOAD_RSP = 0x6007, "CM_ENCRYPTED_PAYLOAD.RSP", Nothing;
        SetKeyReq, SET_KEY_REQ = 0x6008, "CM_SET_KEY.REQ", Nothing;
        SetKeyCnf, SET_KEY_CNF = 0x6009, "CM_SET_KEY.CNF", Nothing;
        GetKeyReq, GET_KEY_REQ = 0x600C, "CM_GET_KEY.REQ", Nothing;
        GetKeyCnf, GET_KEY_CNF = 0x600D, "CM_GET_KEY.CNF", Nothing;
        ScJoinReq, SC_JOIN_REQ = 0x6010, "CM_SC_JOIN.REQ", Nothing;
        ScJoinCnf, SC_JOIN_CNF = 0x6011, "CM_SC_JOIN.CNF", Nothing;
        AmpMapReq, AMP_MAP_REQ = 0x601C, "CM_AMP_MAP.REQ", Nothing;
        AmpMapCnf, AMP_MAP_CNF = 0x601D, "CM_AMP_MAP.CNF", Nothing;
        StaCapCnf, STA_CAP_CNF = 0x6035, "CM_STA_CAP.CNF", Nothing;
        NwInfoCnf, NW_INFO_CNF = 0x6039, "CM_NW_INFO.CNF", Nothing;
        MmeErrorInd, MME_ERROR_IND = 0x6046, "CM_MME_ERROR.IND", Nothing;
        NwStatsCnf, NW_STATS_CNF = 0x6049, "CM_NW_STATS.CNF", Nothing;
        SlacParmReq, SLAC_PARM_REQ = 0x6064, "CM_SLAC_PARM.REQ", Nothing;
        SlacParmCnf, SLAC_PARM_CNF = 0x6065, "CM_SLAC_PARM.CNF", Nothing;
        StartAttenCharInd, START_ATTEN_CHAR_IND = 0x606A, "CM_START_ATTEN_CHAR.IND", PlainSlac;
        AttenCharInd, ATTEN_CHAR_IND = 0x606E, "CM_ATTEN_CHAR.IND", PlainSlac;
        AttenCharRsp, ATTEN_CHAR_RSP = 0x606F, "CM_ATTEN_CHAR.RSP", PlainSlac;
        PkcsCertReq, PKCS_CERT_REQ = 0x6070, "CM_PKCS_CERT.REQ", Nothing;
        PkcsCertCnf, PKCS_CERT_CNF = 0x6071, "CM_PKCS_CERT.CNF", Nothing;
        PkcsCertInd, PKCS_CERT_IND = 0x6072, "CM_PKCS_CERT.IND", Nothing;
        PkcsCertRsp, PKCS_CERT_RSP = 0x6073, "CM_PKCS_CERT.RSP", Nothing;
        MnbcSoundInd, MNBC_SOUND_IND = 0x6076, "CM_MNBC_SOUND.IND", PlainSlac;
        ValidateReq, VALIDATE_REQ = 0x6078, "CM_VALIDATE.REQ", Nothing;
        ValidateCnf, VALIDATE_CNF = 0x6079, "CM_VALIDATE.CNF", Nothing;
        SlacMatchReq, SLAC_MATCH_REQ = 0x607C, "CM_SLAC_MATCH.REQ", PlainSlac;
        SlacMatchCnf, SLAC_MATCH_CNF = 0x607D, "CM_SLAC_MATCH.CNF", PlainSlac;
        SlacUserDataReq, SLAC_USER_DATA_REQ = 0x6080, "CM_SLAC_USER_DATA.REQ", Nothing;
        SlacUserDataCnf, SLAC_USER_DATA_CNF = 0x6081, "CM_SLAC_USER_DATA.CNF", Nothing;
        AttenProfileInd, ATTEN_PROFILE_IND = 0x6086, "CM_ATTEN_PROFILE.IND", Nothing;
        QcaPushButtonReq, QCA_PUSH_BUTTON_REQ = 0x8000, "MS_PB_ENC.REQ", Nothing;
        QcaPushButtonCnf, QCA_PUSH_BUTTON_CNF = 0x8001, "MS_PB_ENC.CNF", Nothing;
        QcaSwVerCnf, QCA_SW_VER_CNF = 0xA001, "VS_SW_VER.CNF", Qualcomm;
        QcaResetCnf, QCA_RESET_CNF = 0xA01D, "VS_RS_DEV.CNF", Qualcomm;
        QcaNwInfoCnf, QCA_NW_INFO_CNF = 0xA039, "VS_NW_INFO.CNF", Qualcomm;
        QcaSetKeyReq, QCA_SET_KEY_REQ = 0xA050, "VS_SET_KEY.REQ", Qualcomm;
        QcaSetKeyCnf, QCA_SET_KEY_CNF = 0xA051, "VS_SET_KEY.CNF", Qualcomm;
        QcaHostActionInd, QCA_HOST_ACTION_IND = 0xA062, "VS_HOST_ACTION.IND", Qualcomm;
        QcaHostActionRsp, QCA_HOST_ACTION_RSP = 0xA063, "VS_HOST_ACTION.RSP", Qualcomm;
        QcaOpAttributesReq, QCA_OP_ATTRIBUTES_REQ = 0xA068, "VS_OP_ATTRIBUTES.REQ", Qualcomm;
        QcaOpAttributesCnf, QCA_OP_ATTRIBUTES_CNF = 0xA069, "VS_OP_ATTRIBUTES.CNF", Qualcomm;
        QcaModuleReadReq, QCA_MODULE_READ_REQ = 0xA0B0, "VS_MODULE_OPERATION.REQ", Qualcomm;
        QcaModuleReadCnf, QCA_MODULE_READ_CNF = 0xA0B1, "VS_MODULE_OPERATION.CNF", Qualcomm;
        QcaLinkStatusCnf, QCA_LINK_STATUS_CNF = 0xA0B9, "VS_PL_LINK_STATUS.CNF", Qualcomm;
        QcaAttenProfileInd, QCA_ATTEN_PROFILE_IND = 0xA14E, "VS_ATTEN_PROFILE.IND", QualcommOrZero;
        LumissilLinkReadyInd, LUMISSIL_LINK_READY_IND = 0xA002, "LUMISSIL_D_LINK_READY.IND", Lumissil;
        LumissilVersionReq, LUMISSIL_VERSION_REQ = 0xAC6C, "LUMISSIL_GET_VERSION.REQ", Lumissil;
        LumissilVersionCnf, LUMISSIL_VERSION_CNF = 0xAC6D, "LUMISSIL_GET_VERSION.CNF", Lumissil;
        LumissilResetReq, LUMISSIL_RESET_REQ = 0xAC70, "LUMISSIL_RESET_DEVICE.REQ", Lumissil;
        LumissilLinkStatusReq, LUMISSIL_LINK_STATUS_REQ = 0xAC9C, "LUMISSIL_GET_D_LINK_STATUS.REQ", Lumissil;
        LumissilLinkStatusCnf, LUMISSIL_LINK_STATUS_CNF = 0xAC9D, "LUMISSIL_GET_D_LINK_STATUS.CNF", Lumissil;
        LumissilHostStatusInd, LUMISSIL_HOST_STATUS_IND = 0xACA2, "LUMISSIL_HOST_MESSAGE_STATUS.IND", Lumissil;
    }
    empty {
        StaCapReq, STA_CAP_REQ = 0x6034, "CM_STA_CAP.REQ", Nothing;
        NwInfoReq, NW_INFO_REQ = 0x6038, "CM_NW_INFO.REQ", Nothing;
        NwStatsReq, NW_STATS_REQ = 0x6048, "CM_NW_STATS.REQ", Nothing;
        QcaSwVerReq, QCA_SW_VER_REQ = 0xA000, "VS_SW_VER.REQ", Qualcomm;
        QcaResetReq, QCA_RESET_REQ = 0xA01C, "VS_RS_DEV.REQ", Qualcomm;
        QcaNwInfoReq, QCA_NW_INFO_REQ = 0xA038, "VS_NW_INFO.REQ", Qualcomm;
        QcaLinkStatusReq, QCA_LINK_STATUS_REQ = 0xA0B8, "VS_PL_LINK_STATUS.REQ", Qualcomm;
    }
}

impl From<crate::VertexcomVersionCnf> for Message {
    fn from(body: crate::VertexcomVersionCnf) -> Self {
        Self::VertexcomVersionCnf(body)
    }
}

impl Message {
    pub(crate) fn decode(mmtype: MmType, mmv: Mmv, body: &[u8]) -> Result<Self, DecodeError> {
        let mut r = Reader { rest: body, mmv };
        let message = match crate::Secured::read_if_secured(mmtype, body) {
            Ok(Some(secured)) => Ok(Self::Secured(secured)),
            Ok(None) if mmtype.is_vendor() && body.starts_with(&VERTEXCOM_OUI) => {
                Self::read_vertexcom(mmtype, &mut r)
            }
            Ok(None) => Self::read(mmtype, &mut r),
            Err(fault) => Err(fault),
        };
        message.or_else(|fault| match fault {
            Fault::Foreign => Ok(Self::Unknown(Unknown { mmtype, body: body.into() })),
            Fault::Cut => Err(DecodeError::Cut { mmtype: Some(mmtype) }),
            Fault::Malformed(field) => Err(DecodeError::Malformed { mmtype, field }),
        })
    }

    fn read_vertexcom(mmtype: MmType, r: &mut Reader<'_>) -> Result<Self, Fault> {
        r.take(VERTEXCOM_OUI.len())?;
        match mmtype {
            VERTEXCOM_VERSION_REQ => Ok(Self::VertexcomVersionReq),
            VERTEXCOM_VERSION_CNF => r.get().map(Self::VertexcomVersionCnf),
            VERTEXCOM_RESET_REQ => Ok(Self::VertexcomResetReq),
            _ => Err(Fault::Foreign),
        }
    }

    pub(crate) fn usual_mmv(&self) -> Mmv {
        match self {
            Self::QcaNwInfoReq | Self::QcaNwInfoCnf(_) | Self::Fragment(_) => Mmv::AV_1_1,
            Self::VertexcomVersionReq | Self::VertexcomVersionCnf(_) | Self::VertexcomResetReq => Mmv::AV_1_1,
            Self::LumissilLinkReadyInd(_) | Self::LumissilHostStatusInd(_) => Mmv::AV_1_1,
            Self::QcaPushButtonReq(_) | Self::QcaPushButtonCnf(_) => Mmv::AV_1_0,
            _ if self.mmtype().is_vendor() => Mmv::AV_1_0,
            _ => Mmv::AV_1_1,
        }
    }
}
