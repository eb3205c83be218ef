<?xml version="1.0" encoding="UTF-8"?>
<!-- A receptor that signals from endosomes. All values are illustrative; time is in minutes. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="receptor_network">
    <listOfCompartments>
      <compartment id="membrane" size="1" constant="true"/>
      <compartment id="endosome" size="1" constant="true"/>
      <compartment id="cytosol" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="free" name="free receptor" compartment="membrane" initialAmount="2000"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="bound" name="bound receptor" compartment="membrane" initialAmount="0"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="internal" name="bound receptor in endosomes" compartment="endosome" initialAmount="0"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="signal" name="second messenger" compartment="cytosol" initialAmount="0"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k_on" name="binding at the dose given" value="0.5" constant="true"/>
      <parameter id="k_in" name="internalisation" value="0.1" constant="true"/>
      <parameter id="k_out" name="recycling" value="0.2" constant="true"/>
      <parameter id="k_deg" name="degradation in endosomes" value="0.01" constant="true"/>
      <parameter id="k_signal" name="signalling by one receptor" value="1" constant="true"/>
      <parameter id="k_decay" name="decay of the signal" value="0.5" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="binding" reversible="false">
        <listOfReactants>
          <speciesReference species="free" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="bound" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k_on</ci><ci>free</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="internalisation" reversible="false">
        <listOfReactants>
          <speciesReference species="bound" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="internal" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k_in</ci><ci>bound</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recycling" reversible="false">
        <listOfReactants>
          <speciesReference species="internal" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="bound" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k_out</ci><ci>internal</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="degradation" reversible="false">
        <listOfReactants>
          <speciesReference species="internal" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k_deg</ci><ci>internal</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="signalling" reversible="false">
        <listOfProducts>
          <speciesReference species="signal" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="internal"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k_signal</ci><ci>internal</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="decay" reversible="false">
        <listOfReactants>
          <speciesReference species="signal" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k_decay</ci><ci>signal</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
